"""Weighted Gram matrices ``A.T @ diag(weight) @ A``."""

import numpy as np
import scipy.sparse as sp

from .matrix import (
    Array,
    Matrix,
    chunks,
    compressed,
    is_sparse,
    row_range,
    scale_rows,
    to_dense,
    transpose,
)

# BLAS multiplies about this many dense pairs in the time SciPy takes for a sparse one.
_BLAS_ADVANTAGE = 60
# The most pairs that `RepeatedGram` stores, at 12 bytes each.
_MAX_PAIRS = 20_000_000


def _count_pairs(matrix: Matrix) -> int:
    counts = np.diff(matrix.indptr).astype(np.int64)
    return int(counts @ (counts + 1)) // 2


def _is_thinly_filled(matrix: Matrix) -> bool:
    dense_pairs = matrix.shape[0] * matrix.shape[1] ** 2 / 2
    return is_sparse(matrix) and _BLAS_ADVANTAGE * _count_pairs(matrix) < dense_pairs


def gram(matrix: Matrix, weight: Array | None = None) -> Array:
    """Return the dense Gram matrix for non-negative weights."""
    if _is_thinly_filled(matrix):
        weighted = matrix if weight is None else scale_rows(matrix, weight)
        return (transpose(matrix).tocsr() @ weighted).toarray()
    if weight is None and not is_sparse(matrix):
        return matrix.T @ matrix
    n_rows, width = matrix.shape
    total = np.zeros((width, width))
    for part in chunks(n_rows, width, least=4 * width):
        rows = to_dense(row_range(matrix, part.start, part.stop))
        if weight is not None:
            rows = scale_rows(rows, np.sqrt(weight[part]))
        total += rows.T @ rows
    return total


class RepeatedGram:
    """The Gram matrices of one matrix under changing weights.

    For a sparse matrix the products within each row are formed once, which makes each
    Gram matrix one sparse matrix-vector product.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._pairs: Matrix = None
        if _is_thinly_filled(matrix) and _count_pairs(matrix) <= _MAX_PAIRS:
            self._pairs = _pair_products(matrix)

    def __call__(self, weight: Array) -> Array:
        if self._pairs is None:
            return gram(self._matrix, weight)
        width = self._matrix.shape[1]
        half = (self._pairs @ weight).reshape(width, width)
        return half + half.T


def _pair_products(matrix: Matrix) -> Matrix:
    """Return P with ``P[j * d + k, i] = A[i, j] * A[i, k]``, each pair stored once."""
    n_rows, width = matrix.shape
    entry = np.arange(matrix.nnz, dtype=np.int32)
    partners = np.repeat(matrix.indptr[1:], np.diff(matrix.indptr)) - entry
    first = np.zeros(matrix.nnz + 1, dtype=np.int32)
    np.cumsum(partners, out=first[1:])
    right = np.repeat((entry - first[:-1]).astype(np.intp), partners)
    right += np.arange(first[-1])
    data = np.repeat(matrix.data, partners) * matrix.data[right]
    data[first[:-1]] *= 0.5  # an entry paired with itself is counted in both halves
    columns = matrix.indices.astype(np.int32, copy=False)
    position = np.repeat(columns * width, partners) + columns[right]
    shape = (width * width, n_rows)
    return compressed(sp.csc_array, data, position, first[matrix.indptr], shape)
