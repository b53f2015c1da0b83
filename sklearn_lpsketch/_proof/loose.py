"""Pin the null directions that nothing but inactive inequalities limits.

No rows of a bound's Gram matrix span such directions. But an inequality whose dual is
zero plays no part in the bound, which so holds for the problem without it. There, k
independent directions change nothing, and any k coordinates that they can move may be
held at zero. A Gram matrix with k raised diagonal entries is regular only if those are
such
coordinates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from .._rows.matrix import MACHINE_EPS, Array, Matrix, absolute_sums, take_rows

# Rows whose moves are dependent but for so many roundings are taken to be dependent.
_ROUNDINGS = 16 * MACHINE_EPS


@dataclass(frozen=True)
class LooseDirections:
    """How each PLQ row `moves` along them, and each one's own working column."""

    moves: Matrix
    columns: Array

    def pinned(self, dual: Array) -> Array:
        """Return as many columns as there are directions that move no row with a dual."""
        moves = take_rows(self.moves, dual.nonzero()[0])
        sizes = absolute_sums(moves)
        moved = sizes.nonzero()[0]
        if not len(moved):
            return self.columns
        dense = (
            moves[np.flatnonzero(np.diff(moves.indptr))][:, moved].toarray()
            / sizes[moved]
        )
        dense /= np.abs(dense).max(axis=1, keepdims=True)
        triangle, order = qr(dense, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        rank = np.count_nonzero(pivots > _ROUNDINGS * pivots[0] * np.sqrt(len(moved)))
        return np.delete(self.columns, moved[order[:rank]])
