"""The search for columns that share no row, such as the dummies of one factor."""

import numpy as np

from .arguments import Array, Matrix

# What the search finds about a column: that no row has a better one, that some
# row has a better undecided one, or that some row has a chosen one.
UNBEATEN, BEATEN, BLOCKED = 0, 1, 2


def compare_in_rows(matrix: Matrix, place: Array) -> Array:
    """Return what each column of a CSR matrix meets in its rows. Lower places are better.

    A chosen column has the place -1, and one that is ruled out ``len(place)``.
    """
    found, own = np.full(len(place), UNBEATEN, np.int8), place.take(matrix.indices)
    own[matrix.data == 0] = len(place)
    lengths = np.diff(matrix.indptr)
    if len(own):
        best = np.minimum.reduceat(own, matrix.indptr[:-1][lengths > 0])
        best = np.repeat(best, lengths[lengths > 0])
        is_beaten = (own > best) & (own < len(place))
        found[matrix.indices[is_beaten]] = BEATEN
        found[matrix.indices[is_beaten & (best < 0)]] = BLOCKED
    return found
