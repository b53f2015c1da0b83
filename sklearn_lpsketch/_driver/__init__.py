"""The algorithms, written as sequences of stages."""
