"""Weighted Gram matrices."""

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix
from .products import as_float64

# Dense rows are weighted this many entries at a time, so that the copy stays in cache.
_CHUNK_ENTRIES = 140_000


def gram(
    matrix: Matrix, weight: Array, rows: Array | None = None, intercept: bool = False
) -> Array:
    """Return ``A.T @ diag(weight) @ A``, for non-negative weights.

    A is ``matrix[rows]``, after a column of ones if there is an `intercept`.
    """
    X = as_float64(matrix if rows is None else matrix[rows])
    n_rows, width = X.shape
    if sp.issparse(X):
        data = X.data * np.repeat(weight, np.diff(X.indptr))
        total = (
            X.T.tocsr() @ sp.csr_array((data, X.indices, X.indptr), X.shape)
        ).toarray()
    else:
        total, step = np.zeros((width, width)), max(_CHUNK_ENTRIES // width, 4 * width)
        for start in range(0, n_rows, step):
            part = X[start : start + step] * np.sqrt(weight[start : start + step, None])
            total += part.T @ part
    if not intercept:
        return total
    sums = (X.T @ weight)[None, :]
    return np.block([[weight.sum(), sums], [sums.T, total]])


def add_sparse_product(addend: Array, left: Matrix, right: Matrix, out: Array) -> None:
    """Set ``out = addend + left @ right``, for two CSR matrices."""
    np.add(addend, (as_float64(left) @ as_float64(right)).toarray(), out=out)
