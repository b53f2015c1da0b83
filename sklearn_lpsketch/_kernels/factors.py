"""The upper Cholesky factor R of a symmetric C-order matrix, made in place."""

import numpy as np
from scipy.linalg import blas, lapack

from .arguments import Array


def cholesky(matrix: Array, rows: slice = slice(None)) -> bool:
    """Overwrite consecutive rows by those of R, where ``R.T @ R = matrix``.

    All earlier rows must have been eliminated from them. Return False, and leave the
    matrix spoilt, if it is not positive definite.
    """
    start, stop, _ = rows.indices(len(matrix))
    lower, failed = lapack.dpotrf(matrix[rows, rows].T, lower=True, overwrite_a=True)
    matrix[rows, :start], matrix[rows, rows] = 0.0, lower.T
    if stop < len(matrix):
        matrix[rows, stop:] = blas.dtrsm(1.0, lower, matrix[rows, stop:], lower=True)
    return not failed and bool(np.isfinite(lower.diagonal()).all())


def eliminate(matrix: Array, done: slice, rows: slice) -> None:
    """Subtract ``R[done].T @ R[done]`` from later rows, from their diagonal onwards."""
    matrix[rows, rows.start :] -= matrix[done, rows].T @ matrix[done, rows.start :]
