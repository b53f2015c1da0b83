"""A matrix in memory, and the one interface to its normal equations."""

from functools import cached_property

import numpy as np

from .._kernels import kernels
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    absolute_sums,
    squared_row_norms,
    take_rows,
    transpose,
)
from .._rows.ordering import Ordering
from .._rows.sparse_gram import Gram, SparseGrams, structured_gram
from .._rows.threads import Crew
from .factor import Factor, factorise


class Design:
    """A dense or CSR matrix A, the threads to use, and any ordering of its columns."""

    def __init__(
        self, matrix: Matrix, crew: Crew | None = None, ordering: Ordering | None = None
    ) -> None:
        self.matrix, self.crew, self.ordering = matrix, crew, ordering
        self.n_rows, self.width = matrix.shape

    def formed(self) -> "Design":
        """Return the same matrix in the form that is fastest for many products."""
        return self

    def take(self, rows: Array) -> "Design":
        return Design(take_rows(self.matrix, rows), self.crew, self.ordering)

    def dot(self, coef: Array) -> Array:
        """Return ``A @ coef``."""
        return kernels.multiply([self.matrix], coef)

    def magnitudes(self, coef: Array) -> Array:
        """Return ``abs(A) @ abs(coef)``."""
        return kernels.multiply([absolute(self.matrix)], np.abs(coef))

    def transposed_dot(self, values: Array) -> Array:
        """Return ``A.T @ values``."""
        if values.ndim == 1:
            return kernels.multiply_transposed([self.matrix], values)
        return transpose(self.matrix) @ values

    def squared_norms(self, projection: Array) -> Array:
        """Return the squared length of each row of ``A @ projection``."""
        return squared_row_norms(self.matrix, projection)

    def column_squares(self, weight: Array) -> Array:
        """Return the diagonal of `gram`."""
        rows = np.flatnonzero(weight)
        return absolute_sums(self.take(rows).matrix, weight[rows], 2)

    def gram(self, weight: Array) -> Gram:
        """Return ``A.T @ diag(weight) @ A``."""
        rows = None if 2 * np.count_nonzero(weight) > self.n_rows else weight.nonzero()[0]
        if rows is None and self.ordering is not None:
            return self._sparse_grams(weight)
        used = weight if rows is None else weight[rows]
        return structured_gram(self.matrix, self.ordering, used, rows, crew=self.crew)

    @cached_property
    def _sparse_grams(self) -> SparseGrams:
        assert self.ordering is not None
        return SparseGrams(self.matrix, self.ordering, crew=self.crew)

    def factor(self, weight: Array) -> Factor:
        """Return the factored `gram`."""
        return factorise(self.gram(weight), self.crew)
