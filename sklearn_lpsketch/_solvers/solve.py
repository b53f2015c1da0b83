"""Solve a problem held in memory with the method that suits its loss."""

import numpy as np

from .._rows.matrix import Array
from .factor import factorise
from .interior_point import Accuracy, solve_interior_point
from .plq_rows import PlqRows
from .problem import Problem, Solution, weighted_quantile
from .quadratic import Quadratic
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
    hessian = design.gram(weight)
    factor = factorise(hessian, design.crew)
    start = near
    if start is None:
        # For p = 1 an outlier's size does not matter, and it would spoil the start.
        y = problem.y if loss.p > 1 else np.minimum(np.maximum(problem.y, -1e30), 1e30)
        right, zero = design.transposed_dot(weight * y), np.zeros(design.width)
        if problem.plq_rows is None:
            start = factor.solve(right)
        else:
            start = Quadratic(hessian, right, problem.plq_rows, zero).guess().coef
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
    if problem.plq_rows is not None:
        return _solve_constrained(problem, problem.plq_rows, start)
    factor = problem.design.factor(problem.weight)
    coef = start
    for _ in range(3):
        coef = coef + factor.solve(problem.infeasibility(problem.residual(coef)))
    residual = problem.residual(coef)
    return Solution(coef, residual, np.zeros(len(residual), bool), problem.weight, factor)


def _solve_constrained(problem: Problem, rows: PlqRows, coef: Array) -> Solution:
    hessian, is_own = problem.design.gram(problem.weight), problem.weight > 0
    for _ in range(2):
        gradient = problem.infeasibility(problem.residual(coef) * is_own)
        found = Quadratic(hessian, gradient, rows, coef).solve()
        coef = found.coef
    dual = np.concatenate([problem.residual(coef)[: problem.n_own], found.dual])
    return Solution(coef, dual, np.zeros(len(dual), bool), problem.weight, found.factor)
