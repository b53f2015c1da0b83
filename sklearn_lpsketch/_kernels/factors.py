"""The Cholesky factor of a dense matrix."""

from scipy.linalg import lapack

from .arguments import Array


def cholesky(matrix: Array) -> bool:
    """Overwrite a symmetric C-order matrix by the upper R of ``R.T @ R = matrix``.

    Return False, and leave the matrix spoilt, if it is not positive definite.
    """
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return not failed and bool((factor.diagonal() < float("inf")).all())
