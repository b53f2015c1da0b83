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
from .reporting import Reporting
from .sandwich import Bread

# Intervals are found at these multiples of the critical value, for bands that need them.
MULTIPLES = np.arange(1, 101) / 40
PLAIN = int(MULTIPLES.searchsorted(1.0))
# The first pass looks this many times as far as the Wald interval reaches.
_REACH = 5.0
# An entry of g this small beside the direction's terms is the rounding of a zero.
_NEGLIGIBLE = 1e-11

# For each side of each coefficient, the moves at which rows cross and what those add.
_Crossings = list[tuple[Array, Array]]


def score_intervals(
    rows: Rows, fit: Fitted, directions: Array, needed: Array, wald: Array, to_zero: Array
) -> tuple[Array, Array]:
    """Return how far each interval reaches down and up, and the gradient at `to_zero`.

    Each column of `directions` is a v. Its interval ends at a gradient of `needed`, which
    is expected after a move of `wald`. The result has a last axis for the `MULTIPLES`.
    """
    ends, gradient = (
        np.full((2, len(needed), len(MULTIPLES)), np.inf),
        np.zeros(len(needed)),
    )
    for reach in (_REACH * wald, np.full(len(wald), np.inf)):
        due = np.flatnonzero(np.isinf(ends).any(axis=(0, 2)))
        if not len(due):
            break
        goals = np.outer(np.tile(needed[due], 2), MULTIPLES)
        wanted = goals[:, -1]
        visit = partial(_visit, fit, directions[:, due], reach[due], wanted, to_zero[due])
        gradient[due], found = rows.run(
            Pass("score interval", visit, partial(_merge, wanted))
        )
        last = [
            np.append(moves, np.inf)[np.cumsum(sizes).searchsorted(goal)]
            for (moves, sizes), goal in zip(found, goals, strict=True)
        ]
        ends[:, due] = np.reshape(last, (2, len(due), -1))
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


def scores(
    rows: Rows,
    reporting: Reporting,
    critical: float,
    fit: Fitted,
    bread: Bread,
    error: Array,
) -> tuple[Array, Array]:
    """Return how far each score interval reaches down and up, and each statistic at 0."""
    reach = np.full((2, len(error), len(MULTIPLES)), np.nan)
    statistic = np.full(len(error), np.nan)
    known = np.flatnonzero(reporting.is_determined)
    inverse = reporting.variances(bread.columns[reporting.working])[known]
    # A move of 1 along a direction adds 1 to its coefficient, in the caller's units.
    directions = bread.columns @ reporting.mapping[known].T / inverse
    deviation, coef = error[known] / inverse, fit.coef[reporting.columns[known]]
    reach[:, known], gradient = score_intervals(
        rows, fit, directions, critical * deviation, critical * error[known], -coef
    )
    statistic[known] = np.sign(coef) * gradient / deviation
    return reach, statistic
