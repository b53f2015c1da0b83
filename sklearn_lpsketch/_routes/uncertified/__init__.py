"""The paper's own algorithms, which prove nothing."""
