"""Cholesky factors of Gram matrices that may be singular to rounding."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from .._kernels import kernels
from .._rows.blas import BLAS
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.threads import Crew

# From this width on, threads share a factorisation, in blocks of so many rows.
_SHARED_WIDTH, _BLOCK_ROWS = 700, 192


def _factor_in_place(matrix: Array, crew: Crew | None) -> bool:
    """Overwrite a matrix by its upper factor, or return False if it has none.

    Each finished block of rows is eliminated from all later ones. The thread that gets
    the next block goes on to factor it, while the others are still eliminating.
    """
    if crew is None or len(matrix) < _SHARED_WIDTH:
        return kernels.cholesky(matrix)
    blocks = [slice(i, i + _BLOCK_ROWS) for i in range(0, len(matrix), _BLOCK_ROWS)]

    def advance(done: slice, rows: slice) -> bool:
        kernels.eliminate(matrix, done, rows)
        return rows.start > done.stop or kernels.cholesky(matrix, rows)

    with BLAS.single_threaded():
        is_definite = kernels.cholesky(matrix, blocks[0])
        while is_definite and len(blocks) > 1:
            # The list waits for every thread, even after a failure.
            found = list(crew.map(partial(advance, blocks.pop(0)), blocks))
            is_definite = all(found)
    return is_definite


def ridges(diagonal: Array) -> Iterator[Array]:
    """Yield ever larger amounts by which to raise a diagonal, until it has a factor."""
    share = 4 * MACHINE_EPS
    while share <= 1:
        yield np.where(diagonal > 0, share * diagonal, 1.0)
        share *= 30
    raise ValueError("The input has values too large to square in float64.")


class Cholesky:
    """The factor R of ``R.T @ R = matrix``, whose diagonal is raised if it must be.

    Without `may_regularise`, a factor that is not exact is of no use.
    """

    def __init__(
        self,
        matrix: Array,
        may_regularise: bool = True,
        crew: Crew | None = None,
        may_overwrite: bool = False,
    ) -> None:
        self.diagonal = matrix.diagonal().copy()
        is_kept = may_regularise or not may_overwrite
        self._upper = matrix.copy() if is_kept else np.ascontiguousarray(matrix)
        self.is_exact = _factor_in_place(self._upper, crew)
        for ridge in (
            ridges(self.diagonal) if may_regularise and not self.is_exact else ()
        ):
            self._upper[:] = matrix
            self._upper.flat[:: len(ridge) + 1] += ridge
            if _factor_in_place(self._upper, crew):
                break

    @classmethod
    def from_factor(cls, upper: Array) -> "Cholesky":
        made = cls.__new__(cls)
        made._upper, made.is_exact = np.ascontiguousarray(upper), True
        made.diagonal = np.einsum("ij,ij->j", upper, upper)
        return made

    def solve(self, right: Array) -> Array:
        lower = self._upper.T  # in the order that LAPACK reads without a copy
        if right.ndim == 1 and len(right):  # three times as fast as LAPACK's own
            half = blas.dtrsv(lower, right, lower=True)
            return blas.dtrsv(lower, half, lower=True, trans=1, overwrite_x=True)
        return lapack.dpotrs(lower, right, lower=True)[0]

    def solve_root(self, right: Array) -> Array:
        return blas.dtrsm(1.0, self._upper.T, right, lower=True, trans_a=1)

    def inverse_diagonal(self) -> Array:
        inverse = self.inverse_factor()
        return np.einsum("ij,ij->i", inverse, inverse)

    def inverse(self) -> Array:
        inverse = self.inverse_factor()
        return inverse @ inverse.T

    def least_pivot(self) -> float:
        """Return the least share of a column's square that earlier ones leave to it."""
        return float((self._upper.diagonal() ** 2 / self.diagonal).min())

    def inverse_factor(self) -> Array:
        """Return ``inv(R)``."""
        return lapack.dtrtri(self._upper.T, lower=True)[0].T
