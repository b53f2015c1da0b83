"""Mehrotra's primal-dual interior-point method, for every loss with p < 2.

The residual is split into positive parts, ``r = part[0] - part[1]``, with slacks
``side * part**(p-1) -+ dual``, and Newton steps take ``part * slack`` down to zero.
For p = 1 this is the Frisch-Newton method. Above 1 the only new term is the curvature
of ``part**p``, which fades as p nears 1, so nothing divides by ``p - 1``.
"""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array
from .crossover import cross_over
from .finite_termination import project_to_optimum
from .iterate import InteriorPoint
from .plq_iterate import PlqInteriorPoint
from .problem import Problem, Solution
from .shrinking import ShrinkingInteriorPoint, is_worth_shrinking

_MAX_STEPS = 400
# An extreme quantile starts from a gap that is larger by up to this factor.
_TAIL_GAP = 4.0
# After this many steps in a row shorter than this, the iterate is centred again.
_JAMMED_STEPS, _JAMMED_LENGTH = 4, 0.02
# The search ends if so many steps do not halve the gap. Then rounding has the upper hand.
_FRUITLESS_STEPS = 60
# Residuals are resolved to a share of their first size, within limits near rounding.
_RELATIVE_RESOLUTION, _FINEST, _COARSEST = 1e-12, 1e-18, 1e-15
# The parts are updated, not recomputed. Their error is removed whenever the smoothing
# has shrunk by this factor, from a width above that of y.
_REFRESH = 1e6
# A tilted problem counts as unbounded if its loss grows by this factor, or if its dual
# is still infeasible after this many steps.
_DIVERGED, _MAX_INFEASIBLE_STEPS = 1e4, 80
# The optimum is guessed once the smoothing is this narrow beside the residuals and a step
# cuts it by this factor.
_NEAR, _COLLAPSE = 1e-3, 8.0
# Without that, a row is on the fit if it has this much slack: early, and at the end.
_ROUGH_SLACK, _FINAL_SLACK = 0.05, 1e-7


@dataclass(frozen=True)
class Accuracy:
    """When to stop short of the limit that rounding sets.

    The duality gap must be at most `gap` times the loss. Also the rows' smaller slacks
    must sum to at most `undecided` for each column. For p = 1 that counts the rows whose
    side of the fit is open, whatever the scale of their residuals.
    """

    gap: float
    undecided: float = np.inf


EXACT = Accuracy(0.0)


@np.errstate(all="ignore")  # a step that overflows ends the search
def solve_interior_point(
    problem: Problem, start: Array, accuracy: Accuracy, first_gap: float = 1.0
) -> Solution | None:
    """Solve from `start`, or return None if the problem is unbounded.

    The first duality gap is `first_gap` times twice the loss. Too small a one costs far
    more than too large a one.
    """
    problem = problem.formed()
    loss, rows = problem.loss, problem.plq_rows
    seeks_vertex = loss.p == 1 and not accuracy.gap and problem.damping is None
    iterate = _first_iterate(problem, start, seeks_vertex)
    residual = iterate.residual()
    total = iterate.total_loss(residual)
    cold_mu = max(2 * total / iterate.total_barrier, _COARSEST**loss.p)
    if not np.isfinite(cold_mu):
        raise ValueError("The loss is too large for float64. Rescale y.")
    least_mu = min(
        max(_RELATIVE_RESOLUTION * cold_mu, _FINEST**loss.p), _COARSEST**loss.p
    )
    least_mu = max(least_mu / iterate.widest, iterate.least_gap / iterate.total_barrier)
    side = min(np.min(loss.above), np.min(loss.below))
    mu = refreshed_at = max(first_gap * min(side**-0.5, _TAIL_GAP) * cold_mu, least_mu)
    iterate.centre(residual, mu)
    may_diverge = problem.negative_gradient is not None and problem.damping is None
    diverged = _DIVERGED * iterate.problem.weight @ (np.abs(residual) + 1)
    infeasibility, n_jammed, n_on_fit = 1.0, 0, 0
    halved_at, halved_to = 0, mu
    for n_steps in range(_MAX_STEPS):
        primal, dual, gap, undecided = iterate.step(mu * iterate.total_barrier)
        width, mu = mu, gap / iterate.total_barrier
        infeasibility *= 1 - dual
        error = max(infeasibility, iterate.primal_infeasibility)
        is_feasible = error <= min(max(accuracy.gap, 1e-6), 0.01)
        if may_diverge and not is_feasible:
            has_stalled = n_steps > _MAX_INFEASIBLE_STEPS or not dual
            if has_stalled or not iterate.residual_size() < diverged:
                return None
        if seeks_vertex and dual and _COLLAPSE * mu < width < _NEAR * min(cold_mu, 1.0):
            # More rows than columns are on the fit only among ties, which then persist.
            is_on_fit, n_before = iterate.kept_slack(dual), n_on_fit
            n_on_fit = int(is_on_fit.sum())
            is_likely = n_on_fit <= problem.design.width or n_on_fit == n_before
            if is_likely and (
                vertex := project_to_optimum(problem, iterate.solution(is_on_fit))
            ):
                return vertex
        if not dual or (mu <= least_mu and is_feasible) or not mu > 1e-6 * least_mu:
            break
        if mu < halved_to / 2:
            halved_at, halved_to = n_steps, mu
        elif rows and n_steps > halved_at + _FRUITLESS_STEPS:
            break
        n_jammed = n_jammed + 1 if min(primal, dual) < _JAMMED_LENGTH else 0
        if n_jammed == _JAMMED_STEPS:
            mu = max(30 * mu, cold_mu * (first_gap < 1 and not is_feasible))
            iterate.centre(iterate.residual(), mu)
            infeasibility, n_jammed = 1.0, 0
        elif refreshed_at > _REFRESH * mu and refreshed_at * iterate.widest > 10:
            iterate.refresh()
            refreshed_at = mu
        is_close = gap <= accuracy.gap * total and is_feasible
        if is_close and undecided <= accuracy.undecided * problem.design.width:
            if loss.p == 1:
                break
            residual = iterate.residual()
            total, fenchel_gap = (
                iterate.total_loss(residual),
                iterate.duality_gap(residual),
            )
            if fenchel_gap <= max(accuracy.gap, 1e-14) * total >= gap:
                break
    least_slack = _ROUGH_SLACK if mu > least_mu else _FINAL_SLACK
    solution = iterate.solution(iterate.has_slack(least_slack))
    return cross_over(problem, solution) if seeks_vertex and not rows else solution


def _first_iterate(problem: Problem, start: Array, seeks_vertex: bool) -> InteriorPoint:
    if problem.plq_rows:
        return PlqInteriorPoint(problem, start, problem.plq_rows)
    if seeks_vertex and is_worth_shrinking(problem):
        return ShrinkingInteriorPoint(problem, start)
    return InteriorPoint(problem, start)


def exact_accuracy(p: float) -> Accuracy:
    return EXACT if p == 1 else Accuracy(1e-15)
