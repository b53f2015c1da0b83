"""Covariances, intervals and the bootstrap, at the exact optimum."""
