"""Solve a problem held in memory with the method that suits its loss."""

import numpy as np

from .._rows.matrix import Array
from .cholesky import Cholesky
from .interior_point import solve_interior_point
from .problem import Problem, Solution, weighted_quantile

# The relative gap of an exact solve: far below the 1e-9 that `eps=0` promises.
EXACT = 1e-13


def solve(problem: Problem, tolerance: float, near: Array | None = None) -> Solution:
    """Solve to a relative gap of `tolerance`, from least squares or from `near`.

    `near` is the solution for a neighbouring quantile.
    """
    loss = problem.loss
    factor = Cholesky(problem.design.gram(problem.weight))
    start = _least_squares(problem, factor, problem.y) if near is None else near
    if loss.p == 2:
        return Solution(start, problem.residual(start))
    if loss.above != loss.below or near is not None:
        level = _least_squares(problem, factor, np.ones(len(problem.y)))
        rise = weighted_quantile(problem.residual(start), problem.weight, loss.above / 2)
        start = start + rise * level
    return solve_interior_point(problem, start, tolerance)


def _least_squares(problem: Problem, factor: Cholesky, y: Array) -> Array:
    """Solve the normal equations; each further step removes the last one's rounding."""
    design, coef = problem.design, np.zeros(problem.design.width)
    for _ in range(3):
        residual = problem.weight * (y - design.matrix @ coef)
        coef = coef + factor.solve(design.transposed @ residual)
    return coef
