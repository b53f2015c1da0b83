"""The interior-point method for a problem with piecewise linear-quadratic rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import interior as row
from .._rows.matrix import MACHINE_EPS, Array, absolute_sums
from .._rows.sparse_gram import plus_diagonal
from .factor import Factor
from .iterate import SHRUNK, InteriorPoint
from .plq_barrier import PlqBarrier
from .plq_rows import PlqRows
from .problem import Problem, Solution
from .quadratic import Quadratic

# The rows on the fit get stiffer as the gap closes. These rows need only keep up with
# them, and more would cost the Hessian the digits of everything else.
_LATE_SHARE = 1e-5


@dataclass(frozen=True)
class _Together:
    """Two sets of rows that take one step."""

    own: Any
    barrier: PlqBarrier

    def aim(self, cross: float, mu: float) -> Array:
        return self.own.aim(cross, mu) + self.barrier.aim(cross, mu)

    def complete_step(self, change: Array) -> tuple[float, ...]:
        first, second = self.own.complete_step(change), self.barrier.complete_step(change)
        sums = np.add(first[2:], second[2:])
        return min(first[0], second[0]), max(first[1], second[1]), *sums

    def advance(self, primal: float, dual: float) -> tuple[float, float]:
        gap, undecided = self.own.advance(primal, dual)
        return gap + self.barrier.advance(primal, dual)[0], undecided


class PlqInteriorPoint(InteriorPoint):
    """The kernels take the other rows, and a `PlqBarrier` takes these."""

    def __init__(self, problem: Problem, start: Array, rows: PlqRows) -> None:
        own = problem.without_plq()
        super().__init__(own, _made_feasible(own, rows, start))
        self._plq, self._own_barrier = rows, self.total_barrier
        self.is_tied |= bool(rows.loss.is_soft.any())
        # The Hessian's diagonal if each column had one typical row, of average weight.
        sizes = absolute_sums(own.design.matrix, own.weight)
        squares = absolute_sums(own.design.matrix, own.weight, 2)
        self._one_row = own.weight.mean() * (squares / np.maximum(sizes, 1e-300)) ** 2
        self._row_stiffness = rows.stiffness(self._one_row)
        # A little curvature keeps a direction that only inequalities limit from running
        # away, as the barrier would have it do.
        is_inequality = rows.loss.lower == 0
        self._floor = rows.design.column_squares(self._row_stiffness * is_inequality)
        self._floor *= squares == 0
        # Where constraints force a large penalty, its forces far exceed the data's.
        penalty = rows.loss.value(rows.residual(self.coef)).sum()
        self.least_gap = MACHINE_EPS * penalty
        self._of_penalty = squares * (penalty / own.weight.sum())

    def total_loss(self, residual: Array) -> float:
        penalty = self._plq.loss.value(self._plq.residual(self.coef)).sum()
        return super().total_loss(residual) + float(penalty)

    def duality_gap(self, residual: Array) -> float:
        return super().duality_gap(residual) + self._barrier.gap

    @property
    def primal_infeasibility(self) -> float:
        return self._barrier.infeasibility

    def centre(self, residual: Array, mu: float) -> None:
        """The duals of a constraint may be huge, so a quadratic model guesses them."""
        super().centre(residual, mu)
        self._rowwise.linearise()
        problem, self._mu = self.problem, mu
        hessian = problem.design.gram(self.state[row.HESSIAN_WEIGHT])
        gradient = problem.infeasibility(self.state[row.DUAL])
        guess = Quadratic(hessian, gradient, self._plq, self.coef).guess().dual
        # Each of these rows has the barrier of as many others as it may have to balance.
        count = np.sqrt(max(self.n_rows / max(problem.design.width, len(self._plq)), 1.0))
        product = mu * count * self._own_barrier / (2 * self.n_rows)
        stiffness = self._plq.stiffness(
            hessian.diagonal() + _LATE_SHARE * self._of_penalty
        )
        self._first_stiffness = stiffness
        self._barrier = PlqBarrier(self._plq, self.coef, guess, stiffness, product, mu)
        self.total_barrier = self._own_barrier + self._barrier.total_barrier

    def step(self, gap: float) -> tuple[float, float, float, float]:
        self._mu = gap / self.total_barrier
        return self._took(*self._general_step(gap), gap)

    def _linearised(self, weight: Array) -> tuple[Any, Factor, int]:
        hessian = self.problem.design.gram(weight)
        # For p = 1 a column is stiff only if it has a row on the fit. One may come.
        on_fit = self._one_row / self._mu if self.p == 1 else 0.0
        self._stiffness = self._plq.stiffness(hessian.diagonal() + on_fit)
        self._curvature = self._barrier.linearise(
            self._first_stiffness + _LATE_SHARE * self._stiffness
        )
        if self._floor.any():
            hessian = plus_diagonal(hessian, self._mu * self._floor)
        factor = self._plq.factor_with(hessian, self._curvature)
        return _Together(self._rowwise, self._barrier), factor, 0

    def kept_slack(self, length: float) -> Array:
        is_on_fit = self._barrier.kept_slack(length, SHRUNK) & ~self._plq.loss.is_soft
        return np.concatenate([super().kept_slack(length), is_on_fit])

    def has_slack(self, least: float | Array) -> Array:
        """These rows have no unit of their own, so their curvature decides."""
        loss, barrier = self._plq.loss, self._barrier
        stiffness = self._row_stiffness if self.p == 1 else self._stiffness
        is_on_fit = (barrier.compliance * stiffness < 1) & ~loss.is_soft
        is_on_fit |= (loss.upper < np.inf) & (
            loss.slack(barrier.dual) > 0.01 * loss.upper
        )
        return np.concatenate([super().has_slack(least), is_on_fit])

    def solution(self, is_on_fit: Array) -> Solution:
        own, rows, dual = super().solution(is_on_fit), self._plq, self._barrier.dual
        is_active, coef = is_on_fit[self.n_rows :], own.coef
        if self.p > 1:  # which has no finite termination to put rows on their kinks
            for _ in range(2):
                force = is_active * self._curvature * rows.residual(coef)
                coef = coef + own.factor.solve(rows.design.transposed_dot(force))
        dual = np.concatenate([own.dual, rows.loss.feasible(dual)])
        weight = np.concatenate([own.hessian_weight, self._curvature])
        return Solution(coef, dual, is_on_fit, weight, own.factor)


def _made_feasible(problem: Problem, rows: PlqRows, start: Array) -> Array:
    """Return the nearest coefficients that meet the constraints.

    The first duality gap comes from their loss, which may be far above that of `start`.
    """
    violation = rows.loss.violation(rows.residual(start))
    if (violation <= 1e-12 * (1 + rows.design.magnitudes(start))).all():
        return start
    constraints = rows.take(np.flatnonzero(rows.loss.is_constraint))
    hessian = problem.design.gram(problem.weight)
    return Quadratic(hessian, np.zeros(len(start)), constraints, start).solve().coef
