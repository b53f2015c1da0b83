"""Cholesky factors of Gram matrices that may be singular to rounding."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from .._kernels import kernels
from .._rows.arrow import Arrow, Gram
from .._rows.blas import BLAS
from .._rows.matrix import MACHINE_EPS, Array, scale_rows, squared_row_norms, transpose
from .._rows.threads import Crew

# From this width on, threads share a factorisation, in blocks of so many rows.
_SHARED_WIDTH, _BLOCK_ROWS = 700, 192


class Factor(Protocol):
    """Factored normal equations, dense or structured."""

    diagonal: Array  # the matrix's own
    is_exact: bool  # False if the diagonal had to be raised

    def solve(self, right: Array) -> Array:
        """Return ``inv(matrix) @ right``."""

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of ``inv(matrix)``."""


def factorise(
    matrix: Gram, crew: Crew | None = None, may_regularise: bool = True
) -> Factor:
    """Factor either kind of Gram matrix. See `Cholesky` for `may_regularise`."""
    if isinstance(matrix, Arrow):
        return SchurFactor(matrix, crew, may_regularise)
    return Cholesky(matrix, may_regularise, crew=crew)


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


class Cholesky:
    """The factor R of ``R.T @ R = matrix``, whose diagonal is raised if it must be.

    It is raised by shares of `scale`, which by default is the diagonal itself. Without
    `may_regularise`, a factor that is not exact is of no use. `remake` gives the matrix
    again, and allows it to be overwritten.
    """

    def __init__(
        self,
        matrix: Array,
        may_regularise: bool = True,
        scale: Array | None = None,
        remake: Callable[[], Array] | None = None,
        crew: Crew | None = None,
    ) -> None:
        self.diagonal = matrix.diagonal().copy()
        self._upper = matrix.copy() if remake is None else np.ascontiguousarray(matrix)
        self.is_exact = is_done = _factor_in_place(self._upper, crew)
        ridge, scale = 4 * MACHINE_EPS, self.diagonal if scale is None else scale
        if not is_done and may_regularise and remake is not None:
            matrix = remake()
        while not is_done and may_regularise:
            if ridge > 1:
                raise ValueError("The input has values too large to square in float64.")
            raised = self._upper
            raised[:] = matrix
            raised.flat[:: len(scale) + 1] += np.where(scale > 0, ridge * scale, 1.0)
            is_done = _factor_in_place(raised, crew)
            ridge *= 30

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

    def inverse_diagonal(self) -> Array:
        inverse = self.inverse_factor()
        return np.einsum("ij,ij->i", inverse, inverse)

    def least_pivot(self) -> float:
        """Return the least share of a column's square that earlier ones leave to it."""
        return float((self._upper.diagonal() ** 2 / self.diagonal).min())

    def inverse_factor(self) -> Array:
        """Return ``inv(R)``."""
        return lapack.dtrtri(self._upper.T, lower=True)[0].T


class SchurFactor:
    """The Cholesky factor of an `Arrow`, with the disjoint columns eliminated first.

    With D the diagonal block and C the cross part, only ``S = corner - C.T @ inv(D) @ C``
    is dense.
    """

    def __init__(self, matrix: Arrow, crew: Crew | None, may_regularise: bool) -> None:
        self._matrix, self.diagonal = matrix, matrix.diagonal()
        is_positive = (matrix.diagonal_block > 0) & (matrix.diagonal_block < np.inf)
        self._inverse_block = 1 / np.where(is_positive, matrix.diagonal_block, 1.0)
        self.is_exact, self._schur = bool(is_positive.all()), None
        if len(matrix.corner) and (self.is_exact or may_regularise):
            make = partial(matrix.schur_complement, crew)
            self._schur = Cholesky(
                make(), may_regularise, matrix.corner.diagonal(), make, crew
            )
            self.is_exact &= self._schur.is_exact

    def solve(self, right: Array) -> Array:
        matrix, inverse = self._matrix, self._inverse_block
        inverse = inverse if right.ndim == 1 else inverse[:, None]
        own, others = right[matrix.disjoint] * inverse, right[~matrix.disjoint]
        if self._schur is not None:
            others = self._schur.solve(others - transpose(matrix.cross) @ own)
            own -= matrix.cross @ others * inverse
        return matrix.merged(own, others)

    def inverse_diagonal(self) -> Array:
        """A disjoint column's is ``1/d + c @ inv(S) @ c / d**2``, for its d and row c."""
        own, others = self._inverse_block, np.zeros(0)
        if self._schur is not None:
            inverse = self._schur.inverse_factor()
            means = scale_rows(self._matrix.cross, own)
            own = own + squared_row_norms(means, inverse)
            others = np.einsum("ij,ij->i", inverse, inverse)
        return self._matrix.merged(own, others)
