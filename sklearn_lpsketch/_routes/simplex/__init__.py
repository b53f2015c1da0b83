"""The simplex method, for small data and for lasso paths."""
