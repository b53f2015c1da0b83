"""Weighted Gram matrices, by whichever method suits the matrix."""

import numpy as np

from .._kernels import NAME, kernels, reference
from .matrix import Array, Matrix, chunks, is_sparse, take_rows, to_dense

# BLAS beats the dense kernel from this width on.
_BLAS_WIDTH = 200
# A dense product handles about this many pairs of entries in the time of one sparse pair.
_DENSE_ADVANTAGE = 60 if NAME == "numpy" else 20


def gram(
    matrix: Matrix,
    weight: Array | None = None,
    rows: Array | None = None,
    intercept: bool = False,
) -> Array:
    """Return the dense ``A.T @ diag(weight) @ A``, for non-negative weights.

    A is ``matrix[rows]``, after a column of ones if there is an `intercept`.
    """
    n_rows, width = matrix.shape
    if weight is None:
        weight = np.ones(n_rows if rows is None else len(rows))
    if not is_sparse(matrix):
        method = kernels.gram if width < _BLAS_WIDTH else reference.gram
        return method(matrix, weight, rows, intercept)
    if _DENSE_ADVANTAGE * (len(matrix.data) / max(n_rows, 1)) ** 2 <= max(width, 20) ** 2:
        return kernels.gram(matrix, weight, rows, intercept)
    rows = np.arange(n_rows) if rows is None else rows
    total = np.zeros((width + intercept, width + intercept))
    for part in chunks(len(rows), width, least=4 * width):
        total += gram(
            to_dense(take_rows(matrix, rows[part])), weight[part], None, intercept
        )
    return total
