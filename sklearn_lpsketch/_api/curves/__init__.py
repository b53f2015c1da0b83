"""Additive models: a penalised spline for each smooth feature."""
