"""A matrix in memory, and the one interface to its normal equations."""

import numpy as np

from .._kernels import kernels
from .._rows.arrow import Gram, structured_gram
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    absolute_sums,
    squared_row_norms,
    take_rows,
    transpose,
)
from .._rows.threads import Crew
from .cholesky import Factor, factorise


class Design:
    """A dense or CSR matrix A, the threads to use, and any columns that share no row."""

    def __init__(
        self, matrix: Matrix, crew: Crew | None = None, disjoint: Array | None = None
    ) -> None:
        self.matrix, self.crew, self.disjoint = matrix, crew, disjoint
        self.n_rows, self.width = matrix.shape

    def formed(self) -> "Design":
        """Return the same matrix in the form that is fastest for many products."""
        return self

    def take(self, rows: Array) -> "Design":
        return Design(take_rows(self.matrix, rows), self.crew, self.disjoint)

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
        used = weight if rows is None else weight[rows]
        return structured_gram(self.matrix, self.disjoint, used, rows, crew=self.crew)

    def factor(self, weight: Array) -> Factor:
        """Return the factored `gram`."""
        return factorise(self.gram(weight), self.crew)
