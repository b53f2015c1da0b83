"""Shrinking, for p = 1: iterate on the rows whose side of the fit is still open.

An iterate is a few radii from the optimum, in the norm of its own Hessian H (the Dikin
ellipsoid). A row k radii from the fit has a leverage ``hessian_weight * a @ inv(H) @ a``
of about ``1 / k**2``. So a row of low leverage is likely to keep its side, and is set
aside: its loss is replaced by its tangent. A step that would take such a row to the fit
is made again with that row included, so the optimum is that of all the rows.
"""

import numpy as np

from .._kernels import interior as row
from .._rows import random
from .._rows.matrix import Array
from .iterate import InteriorPoint
from .problem import Problem, Solution

# With fewer rows, or fewer for each column, too little can be saved.
_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN = 10_000, 4
# Leverage foretells little until the smaller slacks sum to this for each column.
_UNDECIDED = 1.5
# Shrinking disturbs the duals. Once mu is this share of its largest value, or of y's
# size, the slacks or the residuals may be too close to rounding to recover from that.
_TOO_LATE = 1e-8
# Rows with this leverage are kept. It is estimated from so many random directions.
_LEAST_LEVERAGE, _DIRECTIONS = 0.02, 8
# Many rows close to the fit share their leverage. So a row is kept too if both its slacks
# exceed this share of the loss's smaller side.
_LEAST_SLACK = 0.2
# If more than this share of the rows is left, the gap must first fall by this factor.
_MOST_KEPT, _RETRY = 0.5, 4.0
# A step is repeated if it cuts the residual of a row that is set aside to the first share
# of what it was. Every row whose residual it cut to the second share then returns.
_ARRIVED, _APPROACHING = 0.01, 0.5
# After this many repeated steps, every row returns.
_MAX_REPEATS = 8


def is_worth_shrinking(problem: Problem) -> bool:
    design = problem.design
    return design.n_rows >= max(_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN * design.width)


class ShrinkingInteriorPoint(InteriorPoint):
    """Its `problem` and `state` are the kept rows'. Its `solution` is all the rows'."""

    def __init__(self, problem: Problem, start: Array) -> None:
        super().__init__(problem, start)
        self._whole, self._is_kept = problem, np.ones(self.n_rows, bool)
        self._undecided, self._next_try, self._n_repeats = np.inf, np.inf, 0
        self._largest_mu = 1.0

    @property
    def _is_shrunk(self) -> bool:
        return self.n_rows < len(self._is_kept)

    def centre(self, residual: Array, mu: float) -> None:
        """A search that has to start again does so with all the rows."""
        if self._is_shrunk:
            self._keep(np.ones_like(self._is_kept), mu)
            residual = self.residual()
        super().centre(residual, mu)

    def step(self, gap: float) -> tuple[float, float, float, float]:
        mu, width = gap / self.total_barrier, self.problem.design.width
        self._largest_mu = max(self._largest_mu, mu)
        is_due = _TOO_LATE * self._largest_mu < mu < self._next_try
        if is_due and self._undecided < _UNDECIDED * width:
            is_open, self._next_try = self._open_rows(), mu / _RETRY
            if is_open.mean() <= _MOST_KEPT:
                self._keep(is_open, mu)
                self._next_try = 0.0
        while self._is_shrunk:
            coef, variables = self.coef, self.state[row.VARIABLES].copy()
            made = super().step(mu * self.total_barrier)
            is_returning = self._returning_rows(has_moved=made[1] > 0)
            if is_returning is None:
                return made
            self.coef, self.state[row.VARIABLES] = coef, variables
            self._keep(self._is_kept | is_returning, mu)
            self._n_repeats += 1
        made = super().step(mu * self.total_barrier)
        self._undecided = made[3]
        return made

    def _open_rows(self) -> Array:
        """Return which rows may yet reach the fit, judged by the last step's Hessian."""
        design, weight, loss = self.problem.design, self.problem.weight, self.problem.loss
        # Of unit length, the draws are exact for a row that one column dominates.
        draws = random.unit_probes(0, design.width, _DIRECTIONS)
        leverage = design.squared_norms(self.factor.solve_root(draws))
        leverage *= self.state[row.HESSIAN_WEIGHT]
        # A light row has little leverage, but reaches the fit as easily as any.
        is_open = leverage > _LEAST_LEVERAGE * np.minimum(weight / weight.mean(), 1.0)
        is_open |= self.has_slack(_LEAST_SLACK * np.minimum(loss.above, loss.below))
        # No step would move the coefficient of a column that is left without rows.
        is_empty = design.column_squares(1.0 * is_open) == 0
        if is_empty.any():
            is_open |= design.magnitudes(1.0 * is_empty) > 0
        return is_open

    def _returning_rows(self, has_moved: bool) -> Array | None:
        """Return the rows with which to repeat the last step, or None if it stands."""
        share = self._whole.residual(self.coef) / self._first_residual
        if has_moved and (self._is_kept | (share > _ARRIVED)).all():
            return None
        is_promising = has_moved and self._n_repeats < _MAX_REPEATS
        return ~(share > _APPROACHING) if is_promising else ~self._is_kept

    def _keep(self, is_kept: Array, mu: float) -> None:
        """Go on with these rows. Those that return are put on the central path."""
        whole, was_kept, rows = self._whole, self._is_kept, np.flatnonzero(is_kept)
        variables = self.state[row.VARIABLES].compress(is_kept[was_kept], axis=1)
        residual = whole.residual(self.coef)
        self._is_kept, self._first_residual = is_kept, residual
        self._slopes = whole.loss.slope(residual) * ~is_kept
        self._set_up(
            whole.restricted(rows, self._slopes) if len(rows) < len(is_kept) else whole
        )
        if not was_kept[rows].all():
            super().centre(self.residual(), mu)
        self.state[row.VARIABLES, was_kept[rows]] = variables
        self._pad()

    def solution(self, is_on_fit: Array) -> Solution:
        kept = super().solution(is_on_fit)
        if not self._is_shrunk:
            return kept

        def of_all_rows(values: Array) -> Array:
            spread = np.zeros(len(self._is_kept), values.dtype)
            spread[self._is_kept] = values
            return spread

        dual = of_all_rows(kept.dual) + self._slopes
        weight = of_all_rows(kept.hessian_weight)
        return Solution(kept.coef, dual, of_all_rows(is_on_fit), weight, kept.factor)
