"""Cholesky factors of Gram matrices that may be singular to rounding."""

import numpy as np
from scipy.linalg import lapack

from .._rows.matrix import MACHINE_EPS, Array


class Cholesky:
    """The factor R of ``R.T @ R = matrix``, whose diagonal is raised if it must be."""

    def __init__(self, matrix: Array) -> None:
        self._factor, failed = lapack.dpotrf(matrix.T, clean=True)
        self.diagonal, self.is_exact = matrix.diagonal().copy(), not failed
        ridge = 4 * MACHINE_EPS
        while failed:
            if ridge > 1:
                raise ValueError("The input has values too large to square in float64.")
            lift = np.where(self.diagonal > 0, ridge * self.diagonal, 1.0)
            self._factor, failed = lapack.dpotrf((matrix + np.diag(lift)).T, clean=True)
            ridge *= 30

    @classmethod
    def from_factor(cls, upper: Array) -> "Cholesky":
        made = cls.__new__(cls)
        made._factor, made.is_exact = np.asfortranarray(upper), True
        made.diagonal = np.einsum("ij,ij->j", upper, upper)
        return made

    def solve(self, right: Array) -> Array:
        """Return ``inv(matrix) @ right``."""
        return lapack.dpotrs(self._factor, right)[0]

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of ``inv(matrix)``."""
        inverse = lapack.dtrtri(self._factor)[0]
        return np.einsum("ij,ij->i", inverse, inverse)

    def inverse_factor(self) -> Array:
        """Return ``inv(R)``."""
        return np.ascontiguousarray(lapack.dtrtri(self._factor)[0])
