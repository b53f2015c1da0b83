"""The steps of the algorithm, one to a module."""
