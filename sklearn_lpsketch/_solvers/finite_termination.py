"""Finite termination for p = 1 (Mehrotra and Ye): jump from an iterate to the optimum."""

from dataclasses import replace

import numpy as np

from .._rows.matrix import MACHINE_EPS, NO_ROWS, Array, absolute_sums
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
    lower, upper = problem.dual_limits()
    is_free, soft = guess.is_on_fit, NO_ROWS
    if problem.plq is not None:  # a ridge's dual is solved for too
        soft = problem.n_own + problem.plq.is_soft.nonzero()[0]
        is_free = is_free.copy()
        is_free[soft] = True
    free, is_above = is_free.nonzero()[0], 2 * guess.dual > lower + upper
    design, weight = problem.design.take(free), guess.hessian_weight[free]
    dual = np.where(is_free, guess.dual, np.where(is_above, upper, lower))
    y = problem.y[free]
    if len(soft):
        guess = _balanced(problem, replace(guess, dual=dual), free, design)
        dual, y = guess.dual, np.where(guess.is_on_fit[free], y, design.dot(guess.coef))
    coef = _interpolate(design, y, weight, guess)
    if coef is None:
        return None
    residual = problem.residual(coef)
    if (((residual >= 0) != is_above) > is_free).any():
        return None

    infeasibility, unit = problem.infeasibility(dual), problem.dual_weight
    sizes = np.concatenate([unit[: problem.n_own], np.abs(dual[problem.n_own :])])
    rounding = _ROUNDINGS * absolute_sums(problem.design.matrix, sizes)
    for _ in range(_MAX_PROJECTIONS):
        change = weight * design.dot(guess.factor.solve(infeasibility))
        infeasibility -= design.transposed_dot(change)
        dual[free] -= change / unit[free]
        if (np.abs(infeasibility) <= rounding / _MARGIN).all():
            break
    if not (
        (np.abs(infeasibility) <= rounding).all()
        and ((lower <= dual) & (dual <= upper)).all()
        and (not len(soft) or _ridges_agree(problem, residual, dual))
    ):
        return None
    return Solution(coef, dual, guess.is_on_fit, guess.hessian_weight, guess.factor)


def _balanced(problem: Problem, guess: Solution, free: Array, design: Design) -> Solution:
    """Solve for the coefficients and the `free` rows' duals together.

    With a ridge the rows on the fit leave some directions open, and the duals decide.
    """
    assert problem.plq is not None
    softness = np.concatenate([np.zeros(problem.n_own), problem.plq.softness])[free]
    coef, dual, weight = guess.coef, guess.dual.copy(), guess.hessian_weight[free]
    infeasibility, unit = problem.infeasibility(dual), problem.dual_weight[free]
    error = problem.y[free] - design.dot(coef) - softness * dual[free]
    for _ in range(_MAX_PROJECTIONS):
        step = guess.factor.solve(infeasibility + design.transposed_dot(weight * error))
        error = error - design.dot(step)
        change = weight * error
        infeasibility += design.transposed_dot(change)
        coef, error = coef + step, error - softness * change
        dual[free] += change / unit
    return replace(guess, coef=coef, dual=dual)


def _ridges_agree(problem: Problem, residual: Array, dual: Array) -> bool:
    """Return whether their duals are their slopes, but for a negligible duality gap."""
    plq, last = problem.plq, slice(problem.n_own, None)
    assert plq is not None
    gap = plq.value(residual[last] - plq.softness * dual[last]) @ plq.is_soft
    total = problem.weight @ np.abs(residual) + plq.value(residual[last]).sum()
    return bool(gap <= MACHINE_EPS * total)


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
