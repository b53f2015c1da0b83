"""Mehrotra's primal-dual interior-point method, for every loss with p < 2.

The residual is split into positive parts, ``r = part[0] - part[1]``, with slacks
``side * part**(p-1) -+ dual``, and Newton steps take ``part * slack`` down to zero.
For p = 1 this is the Frisch-Newton method. Above 1 the only new term is the curvature
of ``part**p``, which fades as p nears 1, so nothing divides by ``p - 1``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels import interior as row
from .._kernels import kernels
from .._objective.loss import Loss
from .._rows.matrix import Array, Matrix, is_sparse, row_range
from .centrality import Correctors, affordable_correctors
from .cholesky import Cholesky, Factor
from .crossover import cross_over
from .finite_termination import project_to_optimum
from .problem import Problem, Solution

_MAX_STEPS = 400
# Up to this many columns, one kernel makes a whole iteration. Beyond, LAPACK is faster.
_NARROW = 160
# Threads share an iteration in shards. Each has this many entries at least, with a row's
# own variables counted as so many.
_SHARD_ENTRIES, _ROW_ENTRIES, _MAX_SHARDS = 30_000, 6, 8
# A row's barrier is proportional to its weight, so that an integer weight acts exactly
# as repetition. Much lighter rows than average would block steps, hence this floor.
# It smooths a light row over a greater width; up to this many times is made up for.
_LEAST_BARRIER, _WIDEST = 0.1, 1e12
# A side of the loss counts as at least the first number. An extreme quantile starts from
# a gap that is larger by up to the second.
_LEAST_SIDE, _TAIL_GAP = 1e-6, 4.0
# After this many steps in a row shorter than this, the iterate is centred again.
_JAMMED_STEPS, _JAMMED_LENGTH = 4, 0.02
# Residuals are resolved to a share of their first size, within limits near rounding.
_RELATIVE_RESOLUTION, _FINEST, _COARSEST = 1e-12, 1e-18, 1e-15
# The parts are updated, not recomputed. Their error is removed whenever the smoothing
# has shrunk by this factor, from a width above that of y.
_REFRESH = 1e6
# A tilted problem counts as unbounded if its loss grows by this factor, or if its dual
# is still infeasible after this many steps.
_DIVERGED, _MAX_INFEASIBLE_STEPS = 1e4, 80
# For p = 1 only the sign of a residual beyond this matters, and its square is finite.
_FAR = 1e100
# The optimum is guessed once the smoothing is this narrow beside the residuals and a step
# cuts it by this factor. A row is off the fit if that took this share of a slack.
_NEAR, _COLLAPSE, _SHRUNK = 1e-3, 8.0, 0.6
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


class _Iterate:
    """The coefficients, and every row's variables in the kernels' layout."""

    def __init__(self, problem: Problem, start: Array) -> None:
        self.problem, self.start, self.coef = problem, start, start
        self.n_rows, self.p = problem.design.n_rows, problem.loss.p
        # Padding repeats the last row at no weight, which changes no step.
        self._padded = row.new_state(-(-self.n_rows // 4) * 4, self.p)
        self.state = self._padded[:, : self.n_rows]
        self._negative_gradient = (
            np.zeros(len(start))
            if problem.negative_gradient is None
            else problem.negative_gradient
        )
        self._factor: Factor | Array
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
        step, self._factor = made or self._general_step(gap)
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
        factor = design.factor(weight)
        is_tied = self.p > 1 or damping is not None

        def solve(right: Array) -> Array:
            return factor.solve(right + negative_gradient)

        count = 0 if is_tied else self._n_correctors
        correct = Correctors(count, self._padded, rows, solve)
        try:
            if design.crew is not None:
                session, count = rows.next_session(), len(self._shards) - 1
                design.crew.offer(rows.assist, session, count, rows.next_session)
            barrier = self.total_barrier
            step = row.predictor_corrector(
                rows, solve, self.p, gap, barrier, is_tied, correct
            )
        finally:
            rows.next_session()
        return step, factor

    def solution(self, is_on_fit: Array) -> Solution:
        loss, dual = self.problem.loss, self.state[row.DUAL].copy()
        if self.p == 1:  # the slacks keep digits that the dual loses
            upper, lower = self.state[row.SLACK]
            dual = np.where(upper < lower, loss.above - upper, lower - loss.below)
        weight = self.state[row.HESSIAN_WEIGHT].copy()
        factor = self._factor
        factor = (
            Cholesky.from_factor(factor) if isinstance(factor, np.ndarray) else factor
        )
        return Solution(self.coef, dual, is_on_fit, weight, factor)

    def kept_slack(self, length: float) -> Array:
        """Return which rows kept both slacks in the last step, as the gap fell."""
        shrinkage = self.state[row.GROWTH] - self.state[row.CHANGE]
        return np.maximum(shrinkage[0], shrinkage[1]) < _SHRUNK / length


@np.errstate(all="ignore")  # a step that overflows ends the search
def solve_interior_point(
    problem: Problem, start: Array, accuracy: Accuracy, first_gap: float = 1.0
) -> Solution | None:
    """Solve from `start`, or return None if the problem is unbounded.

    The first duality gap is `first_gap` times twice the loss. Too small a one costs far
    more than too large a one.
    """
    problem = problem.formed()
    loss, iterate = problem.loss, _Iterate(problem, start)
    residual = iterate.residual()
    total = float(problem.weight @ loss.value(residual))
    cold_mu = max(2 * total / iterate.total_barrier, _COARSEST**loss.p)
    if not np.isfinite(cold_mu):
        raise ValueError("The loss is too large for float64. Rescale y.")
    least_mu = min(
        max(_RELATIVE_RESOLUTION * cold_mu, _FINEST**loss.p), _COARSEST**loss.p
    )
    least_mu /= iterate.widest
    side = min(np.min(loss.above), np.min(loss.below))
    mu = refreshed_at = max(first_gap * min(side**-0.5, _TAIL_GAP) * cold_mu, least_mu)
    iterate.centre(residual, mu)
    may_diverge = problem.negative_gradient is not None and problem.damping is None
    diverged = _DIVERGED * problem.weight @ (np.abs(residual) + 1)
    seeks_vertex = loss.p == 1 and not accuracy.gap and problem.damping is None
    infeasibility, n_jammed, n_on_fit = 1.0, 0, 0
    for n_steps in range(_MAX_STEPS):
        primal, dual, gap, undecided = iterate.step(mu * iterate.total_barrier)
        width, mu = mu, gap / iterate.total_barrier
        infeasibility *= 1 - dual
        is_feasible = infeasibility <= min(max(accuracy.gap, 1e-6), 0.01)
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
            total, fenchel_gap = _measure(iterate)
            if fenchel_gap <= max(accuracy.gap, 1e-14) * total >= gap:
                break
    least_slack = _ROUGH_SLACK if mu > least_mu else _FINAL_SLACK
    solution = iterate.solution(iterate.state[row.SLACK].min(axis=0) > least_slack)
    return cross_over(problem, solution) if seeks_vertex else solution


def _measure(iterate: _Iterate) -> tuple[float, float]:
    """Return the loss and the true duality gap, which linearised steps only estimate."""
    loss, weight, residual = (
        iterate.problem.loss,
        iterate.problem.weight,
        iterate.residual(),
    )
    dual = loss.feasible(iterate.state[row.DUAL], np.abs(residual).max())
    value = loss.value(residual)
    gaps = value + loss.conjugate(dual) - dual * residual
    return float(weight @ value), float(weight @ gaps)


def exact_accuracy(p: float) -> Accuracy:
    return EXACT if p == 1 else Accuracy(1e-15)
