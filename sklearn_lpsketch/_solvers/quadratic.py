"""Minimise a convex quadratic plus some piecewise linear-quadratic rows.

The primal-dual active-set method (Hintermüller, Ito and Kunisch) is exact, and usually
needs only a few factorisations. Where it cycles, interior points find it a better start.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._kernels.interior import predictor_corrector
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.sparse_gram import Gram
from .factor import Factor
from .plq_barrier import PlqBarrier
from .plq_rows import BOOST, STIFFEST, PlqRows

# The most active sets that are tried: from the start, and from an interior point.
_FIRST_SETS, _LATER_SETS = 7, 3
_MAX_REFINEMENTS, _MAX_STEPS = 12, 100
# An inactive row keeps this share of its stiffness, in case nothing else has any.
_SOFTEST = 1e-12
# Interior points offer an active set whenever the gap has shrunk by this factor, and end
# at this share of the first gap.
_SHRINKAGE, _LEAST_GAP = 1e-5, 1e-24
_ROUNDINGS = 32 * MACHINE_EPS


@dataclass(frozen=True)
class QuadraticSolution:
    """A row `is_active` if its dual is between its limits, as at a kink."""

    coef: Array
    dual: Array
    is_active: Array
    factor: Factor


@dataclass(frozen=True)
class Quadratic:
    """``s @ hessian @ s / 2 - negative_gradient @ s + rows(start + s)``."""

    hessian: Gram
    negative_gradient: Array
    rows: PlqRows
    start: Array

    def solve(self) -> QuadraticSolution:
        """Return the minimum or, where rounding hides it, the last interior point."""
        found = self._change_sets(self.start, *self._first_set(), _FIRST_SETS)
        return found or self._by_interior_points()

    def guess(self) -> QuadraticSolution:
        """Return the minimum if the rows that are at a kink at the start stay there."""
        found = self._refined(self.start, *self._first_set(), STIFFEST)
        return replace(found, dual=self.rows.loss.feasible(found.dual))

    def _first_set(self) -> tuple[Array, Array]:
        """Return the duals at the start, and which rows are near enough to a kink."""
        loss, residual = self.rows.loss, self.rows.residual(self.start)
        limit = np.where(residual > 0, loss.upper, loss.lower)
        reach = np.abs(limit) / self._stiffness + self._rounding(self.start)
        is_active = np.abs(residual) <= reach
        return np.where(is_active, 0.0, limit), is_active

    @cached_property
    def _stiffness(self) -> Array:
        return self.rows.stiffness(self.hessian.diagonal())

    def _descent(self, coef: Array) -> Array:
        """Return the quadratic's negative gradient."""
        return self.negative_gradient - self.hessian @ (coef - self.start)

    @cached_property
    def _energy(self) -> float:
        """Roughly how far the objective may change."""
        diagonal, rows = self.hessian.diagonal(), self.rows
        residual = rows.residual(self.start)
        return float(
            self.negative_gradient**2 @ (1 / np.where(diagonal > 0, diagonal, np.inf))
            + rows.loss.violation(residual) ** 2 @ self._stiffness
            + np.minimum(rows.loss.value(residual), self._stiffness * residual**2).sum()
        )

    def _rounding(self, coef: Array) -> Array:
        """Return the size below which each residual is only rounding."""
        terms = np.abs(self.rows.y) + self.rows.design.magnitudes(coef)
        size = np.sqrt(self.hessian.diagonal() @ coef**2 + self._energy)
        return _ROUNDINGS * terms + MACHINE_EPS * size / np.sqrt(self._stiffness)

    def _change_sets(
        self, coef: Array, dual: Array, is_active: Array, max_sets: int
    ) -> QuadraticSolution | None:
        """Solve with the active rows at their kinks, and move those that object."""
        loss = self.rows.loss
        for _ in range(max_sets):
            found = self._on_set(coef, dual, is_active)
            coef, dual = found.coef, loss.feasible(found.dual)
            residual, rounding = self.rows.residual(coef), self._rounding(coef)
            is_leaving = np.abs(found.dual - dual) > self._stiffness * rounding
            is_entering = ~is_active & (
                np.where(dual == loss.upper, -residual, residual) > rounding
            )
            if not (is_leaving.any() or is_entering.any()):
                return replace(found, dual=dual) if self._is_solved(found) else None
            is_active = (is_active & ~is_leaving) | is_entering
        return None

    def _on_set(self, coef: Array, dual: Array, is_active: Array) -> QuadraticSolution:
        """Solve with these rows at their kinks, and the others' duals as they are."""
        found = self._refined(coef, dual, is_active, STIFFEST)
        if not self._is_solved(found):  # the rows may nearly depend on each other
            stiffer = self._refined(coef, dual, is_active, STIFFEST * BOOST**3)
            return stiffer if self._is_solved(stiffer) else found
        return found

    def _is_solved(self, found: QuadraticSolution) -> bool:
        error = self.rows.residual(found.coef) - self.rows.loss.softness * found.dual
        is_small = np.abs(error) <= 2 * self._rounding(found.coef)
        return bool(is_small[found.is_active].all() and np.isfinite(found.coef).all())

    def _refined(
        self, coef: Array, dual: Array, is_active: Array, limit: float
    ) -> QuadraticSolution:
        rows, regularisation = self.rows, 1 / (limit * self._stiffness)
        curvature = is_active / (rows.loss.softness + regularisation)
        factor = rows.factor_with(
            self.hessian, np.where(is_active, curvature, _SOFTEST * self._stiffness)
        )
        # The errors are updated, as computing them again would add rounding to each step.
        error, last = rows.residual(coef) - rows.loss.softness * dual, np.inf
        for _ in range(_MAX_REFINEMENTS):
            force = rows.design.transposed_dot(dual + curvature * error)
            right = self._descent(coef) + force
            step = factor.solve(right)
            change = curvature * (error - rows.design.dot(step))
            coef, dual, error = coef + step, dual + change, change * regularisation
            size = abs(step @ right)
            if not MACHINE_EPS**2 * self._energy < size < last / 2:
                break
            last = size
        return QuadraticSolution(coef, dual, is_active, factor)

    def _by_interior_points(self) -> QuadraticSolution:
        rows, stiffness, coef = self.rows, self._stiffness, self.start
        mu = max(self._energy, 1e-100) / len(rows)
        barrier = PlqBarrier(rows, coef, np.zeros(len(rows)), stiffness, mu, mu)
        first_gap = offered_at = barrier.gap
        for _ in range(_MAX_STEPS):
            # The floor keeps a direction that only inequalities limit from running away.
            floor = _SOFTEST**0.5 * stiffness * barrier.gap / (first_gap or 1.0)
            factor = rows.factor_with(self.hessian, barrier.linearise(stiffness) + floor)
            is_active = barrier.compliance * stiffness < 1
            is_active |= np.isinf(rows.loss.lower)
            if barrier.gap <= _SHRINKAGE * offered_at:
                dual, offered_at = barrier.dual, barrier.gap
                dual = np.where(is_active, dual, rows.loss.nearer_limit(dual))
                if found := self._change_sets(coef, dual, is_active, _LATER_SETS):
                    return found
            if not barrier.gap > _LEAST_GAP * first_gap:
                break
            descent = self._descent(coef)
            step = predictor_corrector(
                barrier,
                lambda right, f=factor, g=descent: f.solve(right + g),  # type: ignore[misc]
                1.0,
                barrier.gap,
                barrier.total_barrier,
                is_tied=True,
            )
            if step is None:
                break
            coef = coef + step[1] * step[0]
        if not first_gap:  # every row is always active, so there was nothing to choose
            return self._on_set(coef, barrier.dual, is_active)
        return QuadraticSolution(
            coef, rows.loss.feasible(barrier.dual), is_active, factor
        )


def newton_step(
    hessian: Gram,
    factor: Factor,
    negative_gradient: Array,
    rows: PlqRows | None,
    at: Array,
) -> Array:
    """Return the step that minimises a quadratic model, plus any `rows`."""
    if rows is None:
        return factor.solve(negative_gradient)
    return Quadratic(hessian, negative_gradient, rows, at).solve().coef - at
