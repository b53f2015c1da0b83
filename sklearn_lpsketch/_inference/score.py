"""Score intervals: move the fit until the gradient is larger than chance explains.

For a coefficient, the direction v changes it by one and keeps the others' gradients zero
on average. With ``g = a @ v``, a row changes side after a move of ``t = r / g``, and then
adds ``2 * w * abs(g)`` to the gradient along v. The interval ends where those add up to
the critical value times the gradient's standard deviation.
"""

from functools import partial

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array, chunks
from .._rows.passes import Pass
from .._rows.rows import Rows
from .fitted import Fitted

# The first pass looks this many times as far as the Wald interval reaches.
_REACH = 2.5
# An entry of g this small beside the direction's terms is the rounding of a zero.
_NEGLIGIBLE = 1e-11

# For each side of each coefficient, the moves at which rows cross and what those add.
_Crossings = list[tuple[Array, Array]]


def score_intervals(
    rows: Rows, fit: Fitted, directions: Array, needed: Array, wald: Array, to_zero: Array
) -> tuple[Array, Array]:
    """Return how far each interval reaches down and up, and the gradient at `to_zero`.

    Each column of `directions` is a v. Its interval ends at a gradient of `needed`, which
    is expected after a move of `wald`.
    """
    ends, gradient = np.full((2, len(needed)), np.inf), np.zeros(len(needed))
    for reach in (_REACH * wald, np.full(len(wald), np.inf)):
        due = np.flatnonzero(np.isinf(ends).any(axis=0))
        if not len(due):
            break
        wanted = np.tile(needed[due], 2)
        visit = partial(_visit, fit, directions[:, due], reach[due], wanted, to_zero[due])
        gradient[due], found = rows.run(
            Pass("score interval", visit, partial(_merge, wanted))
        )
        last = [
            moves[-1] if sizes.sum() >= goal and len(moves) else np.inf
            for (moves, sizes), goal in zip(found, wanted, strict=True)
        ]
        ends[:, due] = np.reshape(last, (2, -1))
    return ends, gradient


def _visit(
    fit: Fitted,
    directions: Array,
    reach: Array,
    wanted: Array,
    to_zero: Array,
    block: Block,
) -> tuple[Array, _Crossings]:
    residual, weight, count = fit.residual(block), 2 * block.weight, len(reach)
    weight *= residual != 0
    gradient, found = np.zeros(count), []
    for part in chunks(len(block), count, least=1024):
        g = block.take(np.arange(len(block))[part]).dot(directions)
        sizes = np.abs(g)
        sizes *= sizes > _NEGLIGIBLE * sizes.max(axis=0, initial=0.0)
        sizes *= weight[part, None]
        moves = residual[part, None] / g
        share = moves / to_zero
        gradient += (sizes * ((share > 0) & (share < 1))).sum(axis=0)
        near, which = np.nonzero((np.abs(moves) <= reach) & (sizes > 0))
        moves = moves[near, which]
        found.append((which + count * (moves > 0), np.abs(moves), sizes[near, which]))
    sides, moves, sizes = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(sides, kind="stable")
    groups = np.split(order, sides[order].searchsorted(np.arange(1, 2 * count)))
    pairs = zip(groups, wanted, strict=True)
    return gradient, [_nearest(moves[own], sizes[own], goal) for own, goal in pairs]


def _nearest(moves: Array, sizes: Array, wanted: float) -> tuple[Array, Array]:
    """Return the first crossings, up to the one at which they add up to `wanted`."""
    order = np.argsort(moves)
    kept = order[: np.cumsum(sizes[order]).searchsorted(wanted) + 1]
    return moves[kept], sizes[kept]


def _merge(
    wanted: Array, left: tuple[Array, _Crossings], right: tuple[Array, _Crossings]
) -> tuple[Array, _Crossings]:
    return left[0] + right[0], [
        _nearest(np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]]), goal)
        for a, b, goal in zip(left[1], right[1], wanted, strict=True)
    ]
