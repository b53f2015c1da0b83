"""Losses, and solvers for small weighted problems held in memory."""
