"""Finite termination for p = 1 (Mehrotra and Ye): jump from an iterate to the optimum."""

import numpy as np

from .._rows.matrix import MACHINE_EPS, absolute, column_sums
from .problem import Problem, Solution

# Each projection removes most of the last one's error.
_MAX_PROJECTIONS = 5
# Residuals and duals may be wrong by this many roundings of their terms.
_ROUNDINGS = 50 * MACHINE_EPS


def project_to_optimum(problem: Problem, guess: Solution) -> Solution | None:
    """Return the optimum if `guess` names the rows on the fit rightly, or else None.

    Those rows' residuals are set to zero, the other rows' duals to their slopes, and the
    rest is solved for by least squares in the weights of the guess's normal equations.
    """
    loss, on_fit = problem.loss, np.flatnonzero(guess.is_on_fit)
    if not len(on_fit):
        return None
    design, y = problem.design.take(on_fit), problem.y[on_fit]
    weight, coef = guess.hessian_weight[on_fit], guess.coef
    rounding = _ROUNDINGS * (np.abs(y) + design.magnitudes(coef)) + MACHINE_EPS
    error, last = y - design.dot(coef), np.inf
    for _ in range(_MAX_PROJECTIONS):
        coef = coef + guess.factor.solve(design.transposed_dot(weight * error))
        error = y - design.dot(coef)
        size = np.abs(error / rounding).max()
        if not 1 < size < last / 10:
            break
        last = size
    if not size <= 1:
        return None

    # A row's dual is on the side of its residual, by the sign of its distance from the middle.
    is_above = guess.dual > loss.above - 1
    if ((problem.residual(coef) >= 0) != is_above)[~guess.is_on_fit].any():
        return None
    dual = is_above * loss.above - ~is_above * loss.below
    dual[on_fit] = inner = guess.dual[on_fit]
    infeasibility, own_weight, last = (
        problem.infeasibility(dual),
        problem.weight[on_fit],
        np.inf,
    )
    for _ in range(_MAX_PROJECTIONS):
        change = weight * design.dot(guess.factor.solve(infeasibility))
        infeasibility = infeasibility - design.transposed_dot(change)
        inner = inner - change / own_weight
        size = np.abs(change / own_weight).max()
        if not 1e-13 < size < last / 10:
            break
        last = size
    dual[on_fit] = inner
    terms = column_sums(absolute(problem.design.matrix), problem.weight)
    is_balanced = (np.abs(infeasibility) <= _ROUNDINGS * terms).all()
    if not (is_balanced and (loss.feasible(dual, 1.0) == dual).all()):
        return None
    return Solution(coef, dual, guess.is_on_fit, guess.hessian_weight, guess.factor, 0.0)
