"""Sparse Gaussian elimination, which finds most of a sparse matrix's rank cheaply.

Markowitz's rule prefers the pivots that add fewest entries. Those that stand alone in
their row or column add none, and change no value. Many are taken in each round.
"""

import math

import numpy as np
import scipy.sparse as sp

from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    absolute_sums,
    power_of_two,
    scale_columns,
    scale_rows,
)

# A pivot that changes values is at least this share of its row's largest entry.
_THRESHOLD = 0.1
# A result is zero if it is below this share of its terms.
_CANCELLED = 1e-11
# A round considers this share of the cheapest pivots.
_CHEAPEST = 0.2
# Elimination ends beyond this density, or when a round finds under this share of pivots.
_DENSE, _LEAST_PROGRESS = 0.2, 0.002
# It also ends once the entries are this many times what they were, and this many more.
_FILL, _MORE_ENTRIES = 3, 2_000_000


def eliminate(matrix: Matrix, may_round: bool) -> tuple[int, Matrix]:
    """Return a number of pivots, and a smaller matrix that has the rest of the rank.

    Unless it `may_round`, only pivots that stand alone are taken.
    """
    rank, matrix = 0, _without_empty_lines(sp.csr_array(matrix, copy=True))
    matrix = scale_columns(
        matrix, 1 / power_of_two(absolute_sums(matrix) / matrix.shape[0])
    )
    most_entries = _FILL * matrix.nnz + _MORE_ENTRIES
    while 0 < matrix.nnz < min(most_entries, _DENSE * math.prod(matrix.shape)):
        rows, columns, values = _pivots(matrix, may_round)
        rank += len(rows)
        matrix = _without_empty_lines(_schur_complement(matrix, rows, columns, values))
        if len(rows) <= _LEAST_PROGRESS * min(matrix.shape):
            break
    return rank, matrix


def _pivots(matrix: Matrix, may_round: bool) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of cheap entries that form a diagonal block."""
    lengths, columns = np.diff(matrix.indptr), matrix.indices
    rows = np.repeat(np.arange(len(lengths)), lengths)
    cost = (lengths[rows] - 1.0) * (np.bincount(columns)[columns] - 1)
    sizes = np.abs(matrix.data)
    largest = np.maximum.reduceat(sizes, matrix.indptr[:-1])[rows]
    cost[(cost > 0) & ~(may_round & (sizes >= _THRESHOLD * largest))] = np.inf
    is_best = cost == np.minimum.reduceat(cost, matrix.indptr[:-1])[rows]
    chosen = np.flatnonzero(is_best & (cost < np.inf))
    chosen = chosen[np.argsort(cost[chosen], kind="stable")]
    for lines in (rows, columns):
        chosen = chosen[np.sort(np.unique(lines[chosen], return_index=True)[1])]
    chosen = chosen[
        : max(np.count_nonzero(cost[chosen] == 0), math.ceil(_CHEAPEST * len(chosen)))
    ]
    meeting = matrix[rows[chosen]][:, columns[chosen]].nonzero()
    chosen = np.delete(chosen, np.maximum(*meeting)[np.not_equal(*meeting)])
    return rows[chosen], columns[chosen], matrix.data[chosen]


def _schur_complement(
    matrix: Matrix, rows: Array, columns: Array, values: Array
) -> Matrix:
    other_columns = np.delete(np.arange(matrix.shape[1]), columns)
    others = matrix[np.delete(np.arange(matrix.shape[0]), rows)]
    lower, rest = others[:, columns], others[:, other_columns]
    upper = scale_rows(matrix[rows][:, other_columns], 1 / values)
    result = rest - lower @ upper
    terms = absolute(rest) + absolute(lower) @ absolute(upper)
    return sp.csr_array(result.multiply(absolute(result) > _CANCELLED * terms))


def _without_empty_lines(matrix: Matrix) -> Matrix:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    is_used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
    return matrix[np.flatnonzero(np.diff(matrix.indptr))][:, np.flatnonzero(is_used)]
