"""Solve a problem held in memory with the method that suits its loss."""

import numpy as np

from .._rows.matrix import Array
from .interior_point import Accuracy, solve_interior_point
from .problem import Problem, Solution, weighted_quantile
from .unique_optimum import unique_optimum

# From a neighbouring solution, the first duality gap is this share of the usual one.
_NEAR_GAP = 0.2


def solve(problem: Problem, accuracy: Accuracy, near: Array | None = None) -> Solution:
    """Solve a problem that has no linear term, from least squares or from `near`.

    `near` is the solution for a neighbouring quantile.
    """
    problem = problem.formed()
    loss, design, weight = problem.loss, problem.design, problem.weight
    # If y is all zeros, so is the optimum. Interior points would only approach it.
    if loss.p == 2 or (loss.p > 1 and not problem.y.any()):
        return solve_least_squares(problem, np.zeros(design.width))
    if not accuracy.gap and (solution := unique_optimum(problem, near)):
        return solution
    factor = design.factor(weight)
    start = near
    if start is None:
        # For p = 1 an outlier's size does not matter, and it would spoil the start.
        y = problem.y if loss.p > 1 else np.minimum(np.maximum(problem.y, -1e30), 1e30)
        start = factor.solve(design.transposed_dot(weight * y))
    level = np.ravel(loss.above)[0] / 2
    if level != 0.5 or near is not None:
        rise = weighted_quantile(problem.residual(start), weight, level)
        start = start + rise * factor.solve(design.transposed_dot(weight))
    solution = solve_interior_point(
        problem, start, accuracy, 1.0 if near is None else _NEAR_GAP
    )
    assert solution is not None  # only a linear term can make a problem unbounded
    return solution


def solve_least_squares(problem: Problem, start: Array) -> Solution:
    """Solve the normal equations; each further step removes the last one's rounding."""
    factor = problem.design.factor(problem.weight)
    coef = start
    for _ in range(3):
        coef = coef + factor.solve(problem.infeasibility(problem.residual(coef)))
    residual = problem.residual(coef)
    return Solution(coef, residual, np.zeros(len(residual), bool), problem.weight, factor)
