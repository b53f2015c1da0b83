"""Weighted Gram matrices, by whichever method suits the matrix."""

from functools import reduce
from operator import iadd

import numpy as np

from .._kernels import NAME, kernels, reference
from .blas import THREADED_FACTOR_WIDTH
from .matrix import (
    Array,
    Matrix,
    chunks,
    is_sparse,
    row_range,
    scale_rows,
    take_rows,
    to_dense,
    transpose,
)
from .threads import Crew

# BLAS beats the dense kernel from this width on.
_BLAS_WIDTH = 200
# A dense product handles about this many pairs of entries in the time of one sparse pair.
_DENSE_ADVANTAGE = 60 if NAME == "numpy" else 20
# Sharing a Gram matrix among threads pays from this many sparse pairs for each of them.
_SHARE_PAIRS, _MAX_SHARES = 100_000, 4
# A square matrix stays in the cache up to this width. Threads take so many of its rows.
_CACHED_WIDTH, _SHARE_ROWS = 500, 200


def gram(
    matrix: Matrix,
    weight: Array | None = None,
    rows: Array | None = None,
    intercept: bool = False,
    crew: Crew | None = None,
) -> Array:
    """Return the dense ``A.T @ diag(weight) @ A``, for non-negative weights.

    A is ``matrix[rows]``, after a column of ones if there is an `intercept`.
    """
    n_rows, width = matrix.shape
    if weight is None:
        weight = np.ones(n_rows if rows is None else len(rows))
    if crew is not None and (count := _n_shares(matrix, len(weight))) > 1:
        step = -(-len(weight) // count)

        def share(start: int) -> Array:
            part = slice(start, start + step)
            if rows is not None:
                return gram(matrix, weight[part], rows[part], intercept)
            return gram(
                row_range(matrix, start, part.stop), weight[part], None, intercept
            )

        return reduce(iadd, crew.map(share, range(0, len(weight), step)))
    if not is_sparse(matrix):
        method = kernels.gram if width < _BLAS_WIDTH else reference.gram
        return method(matrix, weight, rows, intercept)
    if _has_few_pairs(matrix):
        return kernels.gram(matrix, weight, rows, intercept)
    rows = np.arange(n_rows) if rows is None else rows
    total = np.zeros((width + intercept, width + intercept))
    for part in chunks(len(rows), width, least=4 * width):
        total += gram(
            to_dense(take_rows(matrix, rows[part])), weight[part], None, intercept
        )
    return total


def minus_gram(addend: Array, matrix: Matrix, weight: Array, crew: Crew | None) -> Array:
    """Return ``addend - matrix.T @ diag(weight) @ matrix``.

    A large result is made row by row (Gustavson), so that it leaves the cache only once.
    """
    if len(addend) < _CACHED_WIDTH or not _has_few_pairs(matrix):
        product = gram(matrix, weight, crew=crew)
        return np.subtract(addend, product, out=product)
    right = scale_rows(matrix, np.sqrt(weight))
    left, result = -transpose(right).tocsr(), np.empty(addend.shape)

    def make_rows(start: int) -> None:
        rows = slice(start, start + _SHARE_ROWS)
        own = row_range(left, start, rows.stop)
        kernels.add_sparse_product(addend[rows], own, right, result[rows])

    list((crew.map if crew else map)(make_rows, range(0, len(addend), _SHARE_ROWS)))
    return result


def _has_few_pairs(matrix: Matrix) -> bool:
    """Whether a sparse product beats a dense one."""
    n_rows, width = matrix.shape
    if not is_sparse(matrix):
        return False
    length = len(matrix.data) / max(n_rows, 1)
    return _DENSE_ADVANTAGE * length**2 <= max(width, 20) ** 2


def _n_shares(matrix: Matrix, n_used: int) -> int:
    """Return a power of two. It ignores the threads, so that they change no result."""
    n_rows, width = matrix.shape
    pairs = width**2 / _DENSE_ADVANTAGE
    if is_sparse(matrix):
        pairs = min(pairs, (len(matrix.data) / max(n_rows, 1)) ** 2)
    elif width >= THREADED_FACTOR_WIDTH:
        return 1
    worth = n_used * (pairs + 10) / (_SHARE_PAIRS + 2 * width**2)
    return 1 if worth < 2 else 2 if worth < 8 * _MAX_SHARES else _MAX_SHARES
