"""Solvers for small weighted problems in memory."""
