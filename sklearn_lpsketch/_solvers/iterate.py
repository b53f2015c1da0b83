"""The state of the interior-point method, and one step of it."""

from functools import cached_property
from typing import Any

import numpy as np

from .._kernels import interior as row
from .._kernels import kernels
from .._objective.loss import Loss
from .._rows.matrix import Array, Matrix, is_sparse, row_range
from .centrality import Correctors, affordable_correctors
from .cholesky import Cholesky
from .factor import Factor
from .problem import Problem, Solution

# Up to this many columns, one kernel makes a whole iteration. Beyond, LAPACK is faster.
_NARROW = 160
# Threads share an iteration in shards. Each has this many entries at least, with a row's
# own variables counted as so many.
_SHARD_ENTRIES, _ROW_ENTRIES, _MAX_SHARDS = 30_000, 6, 8
# A row's barrier is proportional to its weight, so that an integer weight acts exactly
# as repetition. Much lighter rows than average would block steps, hence this floor.
# It smooths a light row over a greater width; up to this many times is made up for.
_LEAST_BARRIER, _WIDEST = 0.1, 1e12
# A side of the loss counts as at least this.
_LEAST_SIDE = 1e-6
# For p = 1 only the sign of a residual beyond this matters, and its square is finite.
_FAR = 1e100
# A row is off the fit if a step that cut the gap took this share of one of its slacks.
SHRUNK = 0.6


def _shards(matrix: Matrix) -> list[Matrix]:
    """Split the rows. The count ignores the threads, so that they change no result."""
    n_rows = matrix.shape[0]
    entries = len(matrix.data) if is_sparse(matrix) else matrix.size // 4
    worth = (entries + _ROW_ENTRIES * n_rows) // _SHARD_ENTRIES
    if worth < 2:
        return [matrix]
    step = 4 * -(-n_rows // (4 * min(worth // 2 * 2, _MAX_SHARDS)))
    return [row_range(matrix, start, start + step) for start in range(0, n_rows, step)]


def _barrier_shares(loss: Loss) -> Array:
    """Return the barrier's weights on the positive and the negative part. They sum to 2.

    With equal ones, the few rows beyond an extreme quantile block every step. Weights in
    proportion to the roots of the sides gave the fewest steps.
    """
    roots = np.sqrt(np.maximum([loss.above, loss.below], _LEAST_SIDE)).reshape(2, -1)
    return 2 * roots / (roots[0] + roots[1])


class InteriorPoint:
    """The coefficients, and every row's variables in the kernels' layout."""

    least_gap = 0.0  # a smaller one is lost in the rounding of a term

    def __init__(self, problem: Problem, start: Array) -> None:
        self.start, self.coef = start, start
        self._factor: Factor | Array
        self._set_up(problem)

    def _set_up(self, problem: Problem) -> None:
        """Make room for the variables of this problem's rows."""
        for cached in ("_rowwise", "_n_correctors"):
            vars(self).pop(cached, None)
        self.problem = problem
        self.n_rows, self.p = problem.design.n_rows, problem.loss.p
        # Padding repeats the last row at no weight, which changes no step.
        self._padded = row.new_state(-(-self.n_rows // 4) * 4, self.p)
        self.state = self._padded[:, : self.n_rows]
        self._negative_gradient = (
            np.zeros(problem.design.width)
            if problem.negative_gradient is None
            else problem.negative_gradient
        )
        # Curvature makes a step's primal and dual lengths equal.
        self.is_tied = self.p > 1 or problem.damping is not None
        self._shards = _shards(problem.design.matrix)
        weight = problem.weight
        barrier = np.maximum(weight, _LEAST_BARRIER * weight.sum() / self.n_rows)
        self.total_barrier = 2 * float(barrier.sum())
        width, self._shares = barrier / weight, _barrier_shares(problem.loss)
        self.state[row.WEIGHT], self.state[row.WIDTH] = weight, self._shares * width
        self.widest = min(float(width.max()), _WIDEST)

    @cached_property
    def _rowwise(self) -> row.Rowwise:
        return kernels.Rowwise(self._shards, self._padded, self.p)

    @cached_property
    def _n_correctors(self) -> int:
        return affordable_correctors(self.problem.design)

    def residual(self) -> Array:
        residual = self.problem.residual(self.coef)
        return np.minimum(np.maximum(residual, -_FAR), _FAR) if self.p == 1 else residual

    def total_loss(self, residual: Array) -> float:
        return float(self.problem.weight @ self.problem.loss.value(residual))

    def duality_gap(self, residual: Array) -> float:
        """Return the true gap, which linearised steps only estimate."""
        loss = self.problem.loss
        dual = loss.feasible(self.state[row.DUAL], np.abs(residual).max())
        gaps = loss.value(residual) + loss.conjugate(dual) - dual * residual
        return float(self.problem.weight @ gaps)

    @property
    def primal_infeasibility(self) -> float:
        """The share of the start's that is left. These rows' parts never have any."""
        return 0.0

    def residual_size(self) -> float:
        """Return the weighted sum of the absolute residuals, from their parts."""
        first, second = self.state[row.PART]
        return float(self.state[row.WEIGHT] @ np.abs(first - second))

    def centre(self, residual: Array, mu: float) -> None:
        """Set ``part * slack = mu * width``. For p = 1 that is on the central path."""
        loss, state = self.problem.loss, self.state
        size, products = np.abs(residual), mu * state[row.WIDTH]
        product = (products[0] + products[1]) / 2
        width = product if self.p == 1 else product ** (1 / self.p)
        # The smaller part is what makes the two slacks sum to 2: a quadratic's root.
        share = np.where(np.signbit(residual), self._shares[1], self._shares[0])
        ratio = size / width
        rest = 1 - 2 * ratio * (share - 1)
        small = width * (0.5 + 0.5 * rest / (np.sqrt(rest + ratio * ratio) + ratio))
        np.add(small, np.maximum(row.SIGNS * residual, 0.0), out=state[row.PART])
        np.divide(products, state[row.PART], out=state[row.SLACK])
        # The dual follows from the slack of the larger part.
        slack = share * product / (small + size)
        steepness = 1.0 if self.p == 1 else (small + size) ** (self.p - 1)
        np.multiply(np.copysign(1.0, residual), steepness - slack, out=state[row.DUAL])
        state[row.DUAL] += loss.above - 1
        self._pad()

    def refresh(self) -> None:
        """Make the parts add up to the residual again, where that barely moves them."""
        parts = self.state[row.PART]
        error = self.residual() - (parts[0] - parts[1])
        error *= np.abs(error) < 0.01 * parts.max(axis=0)
        is_first = parts[0] > parts[1]
        parts[0] += error * is_first
        parts[1] -= error * ~is_first
        self._pad()

    def _pad(self) -> None:
        self._padded[:, self.n_rows :] = self.state[:, -1:]
        self._padded[row.WEIGHT, self.n_rows :] = 0.0

    def step(self, gap: float) -> tuple[float, float, float, float]:
        """Make a predictor-corrector step, whose lengths are 0 if it fails.

        Return its primal and dual lengths, the new gap and the sum of smaller slacks.
        """
        problem, made = self.problem, None
        is_small = problem.design.width <= _NARROW and len(self._shards) == 1
        if is_small and problem.damping is None:
            matrix, barrier = problem.design.matrix, self.total_barrier
            made = kernels.narrow_step(
                matrix, self._negative_gradient, self._padded, self.p, gap, barrier
            )
        step, factor = made or self._general_step(gap)
        return self._took(step, factor, gap)

    def _took(
        self, step: row.Step | None, factor: Factor | Array, gap: float
    ) -> tuple[float, float, float, float]:
        self._factor = factor
        if step is None:
            return 0.0, 0.0, gap, np.inf
        self.coef = self.coef + step[1] * step[0]
        return step[1:]

    def _general_step(self, gap: float) -> tuple[row.Step | None, Factor]:
        design, damping = self.problem.design, self.problem.damping
        rows = self._rowwise
        rows.linearise()
        weight, negative_gradient = (
            self.state[row.HESSIAN_WEIGHT],
            self._negative_gradient,
        )
        if damping is not None:
            weight = weight + damping
            negative_gradient = negative_gradient - design.transposed_dot(
                damping * design.dot(self.coef - self.start)
            )
        together, factor, count = self._linearised(weight)

        def solve(right: Array) -> Array:
            return factor.solve(right + negative_gradient)

        correct = Correctors(count, self._padded, rows, solve)
        try:
            if design.crew is not None:
                session, count = rows.next_session(), len(self._shards) - 1
                design.crew.offer(rows.assist, session, count, rows.next_session)
            barrier = self.total_barrier
            step = row.predictor_corrector(
                together, solve, self.p, gap, barrier, self.is_tied, correct
            )
        finally:
            rows.next_session()
        return step, factor

    def _linearised(self, weight: Array) -> tuple[Any, Factor, int]:
        """Return the rows that step, their factored Hessian and a count of correctors."""
        count = 0 if self.is_tied else self._n_correctors
        return self._rowwise, self.problem.design.factor(weight), count

    @property
    def factor(self) -> Factor:
        """The last step's factored Hessian."""
        made = self._factor
        return Cholesky.from_factor(made) if isinstance(made, np.ndarray) else made

    def solution(self, is_on_fit: Array) -> Solution:
        loss, dual = self.problem.loss, self.state[row.DUAL].copy()
        if self.p == 1:  # the slacks keep digits that the dual loses
            upper, lower = self.state[row.SLACK]
            dual = np.where(upper < lower, loss.above - upper, lower - loss.below)
        weight = self.state[row.HESSIAN_WEIGHT].copy()
        return Solution(self.coef, dual, is_on_fit, weight, self.factor)

    def has_slack(self, least: float | Array) -> Array:
        """Return which rows have at least this much slack on both sides."""
        return self.state[row.SLACK].min(axis=0) > least

    def kept_slack(self, length: float) -> Array:
        """Return which rows kept both slacks in the last step, as the gap fell."""
        shrinkage = self.state[row.GROWTH] - self.state[row.CHANGE]
        return np.maximum(shrinkage[0], shrinkage[1]) < SHRUNK / length
