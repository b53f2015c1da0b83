"""Finite termination for p = 1 (Mehrotra and Ye): jump from an iterate to the optimum."""

import numpy as np

from .._rows.matrix import MACHINE_EPS, Array, absolute_sums
from .design import Design
from .problem import Problem, Solution

# Each projection removes most of the last one's error.
_MAX_PROJECTIONS = 5
# Residuals and duals may be wrong by this many roundings of their terms.
_ROUNDINGS = 50 * MACHINE_EPS
# Duals are corrected until they are this much better than that, as a bound magnifies it.
_MARGIN = 1e3


def project_to_optimum(problem: Problem, guess: Solution) -> Solution | None:
    """Return the optimum if `guess` names the rows on the fit rightly, or else None.

    Those rows' residuals are set to zero, the other rows' duals to their slopes, and the
    rest is solved for by least squares in the weights of the guess's normal equations.
    There may be no such rows, as for the median of an even number of values. Further
    iterations would then only let rounding move the fit from one optimum to another.
    """
    on_fit = guess.is_on_fit.nonzero()[0]
    design, weight = problem.design.take(on_fit), guess.hessian_weight[on_fit]
    coef = _interpolate(design, problem.y[on_fit], weight, guess)
    if coef is None:
        return None
    loss = problem.loss
    is_above = guess.dual > loss.above - 1  # that is midway between the dual's limits
    if (((problem.residual(coef) >= 0) != is_above) > guess.is_on_fit).any():
        return None

    dual = is_above * loss.above - ~is_above * loss.below
    dual[on_fit] = guess.dual[on_fit]
    infeasibility = problem.infeasibility(dual)
    rounding = _ROUNDINGS * absolute_sums(problem.design.matrix, problem.weight)
    for _ in range(_MAX_PROJECTIONS):
        change = weight * design.dot(guess.factor.solve(infeasibility))
        infeasibility -= design.transposed_dot(change)
        dual[on_fit] -= change / problem.weight[on_fit]
        if (np.abs(infeasibility) <= rounding / _MARGIN).all():
            break
    if not (
        (np.abs(infeasibility) <= rounding).all()
        and (loss.feasible(dual, 1.0) == dual).all()
    ):
        return None
    return Solution(coef, dual, guess.is_on_fit, guess.hessian_weight, guess.factor)


def _interpolate(
    design: Design, y: Array, weight: Array, guess: Solution
) -> Array | None:
    """Return the nearest coefficients that fit these rows, if there are any."""
    coef, last = guess.coef, np.inf
    rounding = _ROUNDINGS * (np.abs(y) + design.magnitudes(coef)) + MACHINE_EPS
    error = y - design.dot(coef)
    for _ in range(_MAX_PROJECTIONS):
        coef = coef + guess.factor.solve(design.transposed_dot(weight * error))
        error = y - design.dot(coef)
        size = np.abs(error / rounding).max(initial=0.0)
        if size <= 1:
            return coef
        if not size < last / 10:
            break
        last = size
    return None
