"""The lasso on a working set of columns."""
