"""The row-by-row work of an interior-point iteration; `_solvers` has the method.

The state is one array with a column for each row of the problem, and a multiple of four
columns. A pair of its rows belongs to the residual's positive and negative part.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack

from .arguments import Array, Matrix
from .gram import gram

WEIGHT = 0
WIDTH = slice(1, 3)  # on the central path, part * slack = mu * width
DUAL = 3
PART = slice(4, 6)
SLACK = slice(6, 8)
VARIABLES = slice(3, 8)  # those three; the rest is worked out from them
CURVATURE = 8
HESSIAN_WEIGHT = 9
RIGHT_SIDE = 10
DUAL_STEP = 11
CHANGE = slice(12, 14)  # the relative change that a step aims for in part * slack
GROWTH = slice(14, 16)  # the relative change of a part; its slack's is change - growth
RESPONSE = slice(16, 18)  # of the growth, to a step in the dual
# Only for p > 1: the relative error in slack = part**(p-1) -+ dual, and the factor by
# which the curvature of part**p damps a step.
ERROR = slice(18, 20)
DAMPING = slice(20, 22)

# The change of the coefficients, the primal and the dual length, the new gap, and the
# sum of the rows' smaller slacks.
Step: TypeAlias = tuple[Array, float, float, float, float]
# The first three of those.
Direction: TypeAlias = tuple[Array, float, float]

# A step goes this share of the way to the boundary, for p = 1 and for p > 1.
TO_BOUNDARY, _TO_CURVED_BOUNDARY = 0.9995, 0.99

SIGNS = np.array([[1.0], [-1.0]])


def new_state(n_rows: int, p: float) -> Array:
    return np.empty((ERROR.start if p == 1 else DAMPING.stop, n_rows))


def set_right_side(state: Array, moves: Array) -> Array:
    """Return each row's right side, given how its parts would move at a fixed dual."""
    np.multiply(moves[1] - moves[0], state[CURVATURE], out=state[DUAL_STEP])
    return np.multiply(
        state[DUAL_STEP] + state[DUAL], state[WEIGHT], out=state[RIGHT_SIDE]
    )


def step_lengths(
    least_growth: float, most_shrinkage: float, share: float
) -> tuple[float, float]:
    """Return the lengths, at most 1, that go a `share` of the way to the boundary."""
    return share / max(-least_growth, share), share / max(most_shrinkage, share)


class Rowwise:
    """The row-by-row parts of `predictor_corrector`, for any normal equations.

    The matrix A comes as shards of consecutive rows, each but the last a multiple of four
    long. The state's extra columns repeat A's last row.
    """

    def __init__(self, shards: Sequence[Matrix], state: Array, p: float) -> None:
        self._shards, self._state, self._p = shards, state, p
        self._ends = np.cumsum([shard.shape[0] for shard in shards])

    def assist(self, session: int) -> None:
        """Take shards off the calling thread until `session` ends. NumPy takes none."""

    def next_session(self) -> int:
        """End the current session of `assist`, and return the next one's number."""
        return 0

    def linearise(self) -> None:
        """Set each row's curvature, which is ``1 / sum(part * response)``."""
        state, p = self._state, self._p
        np.divide(1, state[SLACK], out=state[RESPONSE])
        if p > 1:
            slope = state[PART] ** (p - 1)
            state[ERROR] = (slope - SIGNS * state[DUAL]) * state[RESPONSE] - 1
            state[DAMPING] = 1 / (1 + (p - 1) * slope * state[RESPONSE])
            state[RESPONSE] *= state[DAMPING]
        terms = state[PART] * state[RESPONSE]
        np.divide(1, terms[0] + terms[1], out=state[CURVATURE])
        np.multiply(state[CURVATURE], state[WEIGHT], out=state[HESSIAN_WEIGHT])

    def aim(self, cross: float, mu: float) -> Array:
        """Return the right side of a step towards ``part * slack = mu * width``.

        `cross` times the second-order term of the last step, which aimed at zero, is
        allowed for. That is Mehrotra's corrector.
        """
        state = self._state
        change = state[CHANGE]
        change.fill(-1.0)
        if cross or mu:
            change += cross * state[GROWTH] * (state[GROWTH] + 1)
            change += mu * state[WIDTH] / (state[PART] * state[SLACK])
        return self._right_side()

    def recentre(self, primal: float, dual: float, least: float, most: float) -> Array:
        """Return the last step's right side with Gondzio's corrector, for p = 1.

        That moves the ``part * slack / width`` that these lengths would give to between
        `least` and `most`, but down by no more than `most`.
        """
        state = self._state
        growth, change = state[GROWTH], state[CHANGE]
        unit = state[WIDTH] / (state[PART] * state[SLACK])
        product = (1 + primal * growth) * (1 - dual * (growth - change))
        wanted = np.clip(product, least * unit, most * unit)
        change += np.maximum(wanted - product, -most * unit)
        return self._right_side()

    def _right_side(self) -> Array:
        right = set_right_side(self._state, self._state[PART] * self._drift())
        pairs = zip(self._shards, np.split(right, self._ends), strict=False)
        return np.sum([shard.T @ values for shard, values in pairs], axis=0)

    def complete_step(self, change: Array) -> tuple[float, ...]:
        """Finish the step in which the coefficients rise by `change`.

        With shrinkage = growth - change, return the least growth, the most shrinkage, and
        the sums of growth, shrinkage and their product, weighted by the rows' gaps.
        """
        state = self._state
        move = np.concatenate([shard @ change for shard in self._shards])
        move = np.concatenate([move, np.full(state.shape[1] - len(move), move[-1])])
        state[DUAL_STEP] -= move * state[CURVATURE]
        growth = np.multiply(SIGNS * state[DUAL_STEP], state[RESPONSE], out=state[GROWTH])
        growth += self._drift()
        shrinkage = growth - state[CHANGE]
        gaps = state[PART] * state[SLACK] * state[WEIGHT]
        sums = (np.vdot(gaps, term) for term in (growth, shrinkage, growth * shrinkage))
        return min(growth.min(), 0.0), max(shrinkage.max(), 0.0), *sums

    def advance(self, primal: float, dual: float) -> tuple[float, float]:
        """Step by these lengths. Return the gap and the sum of smaller slacks."""
        state = self._state
        state[PART] *= 1 + primal * state[GROWTH]
        state[SLACK] *= 1 - dual * (state[GROWTH] - state[CHANGE])
        state[DUAL] += dual * state[DUAL_STEP]
        gap = (state[PART] * state[SLACK] @ state[WEIGHT]).sum()
        return gap, np.minimum(*state[SLACK]).sum()

    def _drift(self) -> Array:
        """Return the growth if the dual did not move."""
        state, p = self._state, self._p
        return (
            state[CHANGE] if p == 1 else (state[CHANGE] - state[ERROR]) * state[DAMPING]
        )


def predictor_corrector(
    rows: Any,
    solve: Callable[[Array], Array],
    p: float,
    gap: float,
    barrier: float,
    is_tied: bool,
    correct: Callable[[Direction, float], Direction] | None = None,
) -> Step | None:
    """Make Mehrotra's step from linearised `rows`, or return None if it fails.

    `solve` returns the change of the coefficients for the rows' right side. On the
    central path the gap is mu times `barrier`. Curvature makes the primal and the dual
    length `is_tied`. `correct` may improve the direction, given the mu that it aims at.
    """

    def direction(cross: float, mu: float, share: float) -> tuple[Any, ...]:
        """Return a step, and lengths that go a `share` of the way to the boundary."""
        change = solve(rows.aim(cross, mu))
        least, most, *sums = rows.complete_step(change)
        lengths = step_lengths(least, most, share)
        return change, *([min(lengths)] * 2 if is_tied else lengths), *sums

    _, primal, dual, grown, shrunk, crossed = direction(0.0, 0.0, 1.0)
    hoped = (gap + primal * grown - dual * shrunk - primal * dual * crossed) / gap
    mu = min(max(hoped, 0.0), 1.0) ** 3 * gap / barrier
    cross = min(1.0, 3 * primal, 3 * dual)  # a blocked step predicts little
    change, primal, dual, *_ = direction(
        cross, mu, TO_BOUNDARY if p == 1 else _TO_CURVED_BOUNDARY
    )
    if correct is not None:
        change, primal, dual = correct((change, primal, dual), mu)
    if not (primal > 0 and dual > 0 and np.isfinite(change.sum())):
        return None
    return change, primal, dual, *rows.advance(primal, dual)


def narrow_step(
    matrix: Matrix,
    negative_gradient: Array,
    state: Array,
    p: float,
    gap: float,
    barrier: float,
) -> tuple[Step, Array] | None:
    """Make a whole iteration for a matrix with few columns.

    Return the step and the Hessian's upper Cholesky factor, or None if either fails.
    """
    rows, n_rows = Rowwise([matrix], state, p), matrix.shape[0]
    rows.linearise()
    factor, failed = lapack.dpotrf(gram(matrix, state[HESSIAN_WEIGHT, :n_rows]))

    def solve(right: Array) -> Array:
        return lapack.dpotrs(factor, right + negative_gradient)[0]

    step = None if failed else predictor_corrector(rows, solve, p, gap, barrier, p > 1)
    return step and (step, factor)
