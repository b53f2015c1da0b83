"""The parts of a Gram matrix where some columns, the groups, share no row.

A is ``matrix[rows]`` in CSR form, after a column of ones if there is an `intercept`. Its
column j is group number ``-1 - place[j]`` if that is not negative, and otherwise other
column number ``place[j]``. With G the groups and R the others, the Gram matrix is made of
a diagonal ``G.T @ W @ G``, a sparse ``G.T @ W @ R`` and a dense ``R.T @ W @ R``.
"""

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix
from .gram import gram
from .products import as_float64

OVERLAP = "Columns that were taken to share no row do share one."
# What the search for groups finds about a column: that no row has a better one, that some
# row has a better undecided one, or that some row has a chosen one.
UNBEATEN, BEATEN, BLOCKED = 0, 1, 2


def _split(
    matrix: Matrix, place: Array, rows: Array | None, intercept: bool
) -> tuple[Matrix, Matrix]:
    A = as_float64(matrix if rows is None else matrix[rows])
    if intercept:
        A = sp.hstack([sp.csr_array(np.ones((A.shape[0], 1))), A], format="csr")
    order, n_groups = np.argsort(place), np.count_nonzero(place < 0)
    return A[:, order[:n_groups][::-1]], A[:, order[n_groups:]]


def group_sums(
    matrix: Matrix, place: Array, weight: Array, rows: Array | None, intercept: bool
) -> tuple[Array, Array, Array, Array]:
    """Return the diagonal, and the data, indices and indptr of the sparse part."""
    G, R = _split(matrix, place, rows, intercept)
    G.sum_duplicates()
    G.eliminate_zeros()
    counts = np.diff(G.indptr)
    if (counts > 1).any():
        raise ValueError(OVERLAP)
    weighted = G.data * weight[counts > 0]
    cross = sp.csr_array((weighted, G.indices, G.indptr), G.shape).T.tocsr() @ R
    diagonal = np.bincount(G.indices, weighted * G.data, G.shape[1]).astype(float)
    return diagonal, cross.data, cross.indices, cross.indptr


def other_gram(
    matrix: Matrix, place: Array, weight: Array, rows: Array | None, intercept: bool
) -> Array:
    """Return the dense part."""
    R = _split(matrix, place, rows, intercept)[1]
    return gram(R, weight) if R.shape[1] else np.zeros((0, 0))


def narrow_arrow(
    matrix: Matrix, place: Array, weight: Array, rows: Array | None, intercept: bool
) -> tuple[Array, Array, Array]:
    """Return all three parts as arrays, in one sweep. It suits few other columns."""
    diagonal, *arrays = group_sums(matrix, place, weight, rows, intercept)
    corner = other_gram(matrix, place, weight, rows, intercept)
    return (
        diagonal,
        sp.csr_array(tuple(arrays), (len(diagonal), len(corner))).toarray(),
        corner,
    )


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
