"""Mehrotra's primal-dual interior-point method, for every loss with p < 2.

The residual is split into positive parts, ``r = parts[0] - parts[1]``, with slacks
``side * parts**(p-1) -+ dual``, and Newton steps take ``parts * slack`` down to zero.
For p = 1 this is the Frisch-Newton method. Above 1 the only new term is the curvature
of ``parts**p``, which fades as p nears 1, so nothing divides by ``p - 1``.
"""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array
from .cholesky import Cholesky
from .loss import Loss
from .problem import Problem, Scales, Solution, measure

_MAX_STEPS = 300
# The first gap, in multiples of the loss. Too small a one costs far more than too large.
_FIRST_GAP = 2.0
# A row's barrier is proportional to its weight, so that an integer weight acts exactly
# as repetition. Much lighter rows than average would block steps, hence this floor.
_LEAST_BARRIER = 0.1
# After this many steps in a row shorter than this, the iterate is centred again.
_JAMMED_STEPS, _JAMMED_LENGTH = 4, 0.02
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class _Point:
    coef: Array
    parts: Array
    dual: Array
    slack: Array

    def solution(self, loss: Loss) -> Solution:
        if loss.p > 1:
            return Solution(self.coef, self.dual)
        # The slacks keep digits that the dual loses, and an outlier would magnify.
        upper, lower = self.slack
        return Solution(
            self.coef, np.where(upper < lower, loss.above - upper, lower - loss.below)
        )


@dataclass(frozen=True)
class _Step:
    """A direction. `growth` and `shrinkage` are relative to the parts and the slacks."""

    coef: Array
    dual: Array
    growth: Array
    shrinkage: Array

    def lengths(self, problem: Problem, share: float) -> tuple[float, float]:
        """Return how far the primal and the dual go, as a `share` of how far they can."""
        primal = share / max(-self.growth.min(), share)
        dual = share / max(self.shrinkage.max(), share)
        if problem.loss.p > 1 or problem.damping is not None:
            primal = dual = min(primal, dual)  # curvature ties the two together
        return primal, dual

    def taken(self, point: _Point, primal: float, dual: float) -> _Point:
        parts, slack = primal * self.growth, -dual * self.shrinkage
        for factor, value in ((parts, point.parts), (slack, point.slack)):
            factor += 1
            factor *= value
        coef = point.coef + primal * self.coef
        return _Point(coef, parts, point.dual + dual * self.dual, slack)


class _Linearisation:
    """The optimality conditions at one iterate, reduced to one d × d system."""

    def __init__(
        self, problem: Problem, point: _Point, residual: Array, start: Array
    ) -> None:
        p = problem.loss.p
        self._problem, self._point = problem, point
        self._response = _SIGNS / point.slack  # of the growth to a change in the dual
        self._bent: tuple[Array, Array] | None = None
        if p > 1:
            slope = point.parts ** (p - 1)
            error = (slope - _SIGNS * point.dual) / point.slack - 1
            self._bent = error, 1 / (1 + (p - 1) * slope / point.slack)
            self._response *= self._bent[1]
        self._mismatch = residual - _difference(point.parts)
        self._curvature = 1 / _difference(point.parts * self._response)
        hessian = problem.design.gram(problem.weight * self._curvature)
        self._drag: Array | float = 0.0
        if problem.damping is not None:
            hessian += problem.damping
            self._drag = problem.damping @ (point.coef - start)
        self._factor = Cholesky(hessian)

    def direction(self, change: Array | float) -> _Step:
        """Return the Newton direction for a relative `change` in ``parts * slack``."""
        problem, point = self._problem, self._point
        drift = change if self._bent is None else (change - self._bent[0]) * self._bent[1]
        dual = self._mismatch - _difference(point.parts * drift)
        dual *= self._curvature
        coef = self._factor.solve(problem.imbalance(point.dual + dual) - self._drag)
        dual -= (problem.design.matrix @ coef) * self._curvature
        response = self._response * dual
        growth = response + drift
        return _Step(coef, dual, growth, growth - change if self._bent else response)

    def corrected(self, products: Array, gap: float, share: Array) -> _Step:
        """Return the direction that allows for what a step straight to zero would do."""
        step = self.direction(-1.0)
        primal, dual = step.lengths(self._problem, 1.0)
        weighted = (products * self._problem.weight).ravel()
        cross = step.growth * step.shrinkage
        hoped = gap + primal * (weighted @ step.growth.ravel())
        hoped -= dual * (weighted @ step.shrinkage.ravel())
        hoped -= primal * dual * (weighted @ cross.ravel())
        cross *= min(1.0, 3 * primal, 3 * dual)  # a blocked step predicts little
        cross += gap * min(max(hoped / gap, 0.0), 1.0) ** 3 * share / products
        cross -= 1
        return self.direction(cross)


@np.errstate(all="ignore")  # a step that overflows ends the search
def solve_interior_point(
    problem: Problem,
    start: Array,
    tolerance: float,
    *,
    first_gap: float = np.inf,
    worthwhile: float = np.inf,
) -> Solution:
    """Solve until the gap is `tolerance` times the loss, gross outliers aside.

    The gap starts at no more than `first_gap`. The problem counts as unbounded, and the
    search ends, once the objective has fallen by more than `worthwhile`.
    """
    loss, weight = problem.loss, problem.weight
    barrier = np.maximum(weight, _LEAST_BARRIER * weight.mean())
    share = barrier / weight / (2 * barrier.sum())  # of the gap, on the central path
    residual = problem.residual(start)
    first_value, scales = loss.value(residual), measure(problem, start, residual)
    gap = max(min(_FIRST_GAP * scales.total, first_gap), scales.rounding)
    point = _centred(loss, start, residual, gap * share)
    products, infeasibility, jammed = point.parts * point.slack, 1.0, 0
    for _ in range(_MAX_STEPS):
        step = _Linearisation(problem, point, residual, start).corrected(
            products, gap, share
        )
        primal, dual = step.lengths(problem, 0.9995 if loss.p == 1 else 0.99)
        if not (primal > 0 and dual > 0 and np.isfinite(step.coef).all()):
            break
        point = step.taken(point, primal, dual)
        residual = problem.residual(point.coef)
        infeasibility *= 1 - dual
        jammed = jammed + 1 if min(primal, dual) < _JAMMED_LENGTH else 0
        if jammed == _JAMMED_STEPS:
            mu = 30 * gap * share
            # With no pull, zero duals are feasible: give them to the rows near the fit.
            lean = 0.0 if np.any(problem.pull) else mu * (1 / loss.above - 1 / loss.below)
            point = _centred(loss, point.coef, residual + lean, mu)
            infeasibility, jammed = 1.0, 0
        products = point.parts * point.slack
        gap = float((products @ weight).sum())

        if worthwhile < np.inf:
            fall = weight @ (first_value - loss.value(residual))
            if fall + np.sum(problem.pull * (point.coef - start)) > worthwhile:
                return Solution(point.coef, point.dual, is_bounded=False)
        if gap < 1e-2 * scales.resolution:
            break
        is_feasible = infeasibility <= min(max(tolerance, 1e-6), 0.01)
        # Measuring the scales takes a sort, so it waits until the old ones are met.
        if is_feasible and gap <= _allowed(scales, tolerance):
            scales = measure(problem, point.coef, residual)
            limits = loss.dual_limits(np.abs(residual).max())
            excess = loss.excess(residual, np.clip(point.solution(loss).dual, *limits))
            if weight @ excess <= _allowed(scales, tolerance):
                break
    return point.solution(loss)


def _allowed(scales: Scales, tolerance: float) -> float:
    return tolerance * scales.total + scales.resolution


def _difference(pair: Array) -> Array:
    return pair[0] - pair[1]


def _centred(loss: Loss, coef: Array, residual: Array, mu: Array) -> _Point:
    """Return a point with ``parts * slack = mu``; for p = 1 it is on the central path.

    Far rows start with their duals settled, so a gross outlier costs no steps.
    """
    size = np.abs(residual)
    width = mu ** (1 / loss.p)
    small = (width + width * width / (np.hypot(width, size) + size)) / 2
    parts = small + np.maximum(_SIGNS * residual, 0.0)
    slack = mu / parts
    dual = np.array([[loss.above], [loss.below]]) * parts ** (loss.p - 1) - slack
    return _Point(coef, parts, np.where(residual > 0, dual[0], -dual[1]), slack)
