"""The factor of a `SparseGram`: sparse elimination, and a dense Cholesky for the rest."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._rows.gram import gram, minus_gram
from .._rows.matrix import Array, compressed, scale_rows
from .._rows.sparse_gram import SparseGram, plus_diagonal
from .._rows.threads import Crew
from .cholesky import Cholesky, ridges


class PartialFactor:
    """The rows of ``U.T @ diag(pivots) @ U`` that belong to the eliminated columns.

    A column `is_skipped` if its pivot is at most a share `least` of its diagonal entry.
    """

    def __init__(self, matrix: SparseGram, least: float) -> None:
        self.matrix, (first, border) = matrix, matrix.upper.shape
        self.rows = kernels.Elimination(matrix.upper, matrix.own_diagonal, least)
        pivots = self.rows.pivots
        self.is_skipped = pivots == 0
        self.inverse_pivots = 1 / np.where(self.is_skipped, np.inf, pivots)
        self._strip = matrix.cross  # the border's columns, after the elimination
        if matrix.upper.nnz or border > first:
            beside = matrix.dense[: border - first, border - first :]
            self._strip = np.concatenate([matrix.cross, beside])
            self.rows.forward(self._strip)
        self.scaled_border = self._strip[:first]

    @cached_property
    def border(self) -> Array:
        """U's part in the border's columns, which is `scaled_border` over the pivots."""
        return scale_rows(self.scaled_border, self.inverse_pivots)

    def schur_complement(self, crew: Crew | None = None) -> Array:
        """Return what is left of the dense block."""
        dense, (first, border) = self.matrix.dense, self.matrix.upper.shape
        count, (data, indices, indptr) = border - first, self.rows.arrays
        if count and len(data):
            shape = first, len(self.matrix)
            tail = compressed(sp.csr_array, data, indices, indptr.astype(np.int32), shape)
            left = minus_gram(dense, tail[:, first:], self.rows.pivots, crew)
        else:
            left = dense.copy()
        left[:count, count:], left[count:, :count] = (
            self._strip[first:],
            self._strip[first:].T,
        )
        if self.scaled_border.size:
            left[count:, count:] -= gram(
                self.scaled_border, self.inverse_pivots, crew=crew
            )
        return left


class SparseCholesky:
    """See `Cholesky` for `may_regularise`."""

    _dense: Cholesky | None

    def __init__(
        self, matrix: SparseGram, crew: Crew | None, may_regularise: bool
    ) -> None:
        self.diagonal = matrix.diagonal()
        self.is_exact = self._factor(matrix, crew)
        for ridge in (
            ridges(self.diagonal) if may_regularise and not self.is_exact else ()
        ):
            if self._factor(plus_diagonal(matrix, ridge), crew):
                break

    def _factor(self, matrix: SparseGram, crew: Crew | None) -> bool:
        self._partial, self._dense = PartialFactor(matrix, 0.0), None
        if self._partial.is_skipped.any():
            return False
        if len(matrix.dense):
            left = self._partial.schur_complement(crew)
            self._dense = Cholesky(left, False, crew, may_overwrite=True)
        return self._dense is None or self._dense.is_exact

    def solve(self, right: Array) -> Array:
        own = self._partial
        ordering, (first, border) = own.matrix.ordering, own.matrix.upper.shape
        values = right.take(ordering.columns, axis=0).astype(np.float64, "C", copy=False)
        own.rows.forward(values[:border])
        inverse = own.inverse_pivots.reshape(-1, *[1] * (values.ndim - 1))
        values[border:] -= own.scaled_border.T @ (inverse * values[:first])
        if self._dense is not None:
            values[first:] = self._dense.solve(values[first:])
        return self._substituted_back(values)

    def solve_root(self, right: Array) -> Array:
        values, pivots = np.array(right, np.float64, order="C"), self._partial.rows.pivots
        values[: len(pivots)] *= np.sqrt(pivots)[:, None]
        if self._dense is not None:
            values[len(pivots) :] = self._dense.solve_root(values[len(pivots) :])
        return self._substituted_back(values)

    def _substituted_back(self, values: Array) -> Array:
        """Solve for the eliminated columns, given the others, and undo the ordering."""
        own = self._partial
        first, border = own.matrix.upper.shape
        inverse = own.inverse_pivots.reshape(-1, *[1] * (values.ndim - 1))
        values[:first] = inverse * (values[:first] - own.scaled_border @ values[border:])
        own.rows.backward(values[:border])
        return values.take(own.matrix.ordering.place, axis=0)

    def selected_inverse(self) -> SparseGram:
        """Return the inverse's entries wherever the factor has any."""
        own = self._partial
        dense = np.zeros((0, 0)) if self._dense is None else self._dense.inverse()
        diagonal, values, cross = own.rows.inverse(own.border, dense)
        upper = sp.csr_array((values, *own.rows.arrays[1:]), own.matrix.upper.shape)
        return SparseGram(own.matrix.ordering, diagonal, upper.tocsc(), cross, dense)

    def inverse_diagonal(self) -> Array:
        return self.selected_inverse().diagonal()
