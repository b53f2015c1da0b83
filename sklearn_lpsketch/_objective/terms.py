"""The small terms of an objective. They are held in memory, so no pass knows them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._rows.matrix import Array, Matrix, absolute, compressed, stack_rows, take_rows
from .loss import Loss


@dataclass(frozen=True)
class Term:
    """``strength @ loss.value(-matrix @ coef)``, with any intercept first in `coef`.

    The loss gives the term's slope, its conjugate and the limits of its duals.
    """

    matrix: Matrix  # CSR
    strength: Array  # of each row, and positive
    loss: Loss

    def __len__(self) -> int:
        return len(self.strength)

    @classmethod
    def of_columns(
        cls, columns: Array, width: int, strength: Array, loss: Loss
    ) -> "Term":
        """Return the term with a row for each of these coefficients."""
        count = len(columns)
        arrays = (
            np.ones(count),
            columns.astype(np.int32),
            np.arange(count + 1, dtype=np.int32),
        )
        return cls(compressed(sp.csr_array, *arrays, (count, width)), strength, loss)

    def residual(self, coef: Array) -> Array:
        return -kernels.multiply([self.matrix], coef)

    def value(self, coef: Array, factor: float = 1.0) -> float:
        """Return `factor` times the term. Roots come first, so that nothing overflows."""
        residual, power = self.residual(coef), 1 / self.loss.p
        rows = residual.nonzero()[0]
        scaled = residual[rows] * (self.strength[rows] ** power * factor**power)
        return float(self.loss.value(scaled).sum())

    def take(self, rows: Array) -> "Term":
        return Term(take_rows(self.matrix, rows), self.strength[rows], self.loss)

    def touches(self, is_column: Array) -> Array:
        """Return which rows have an entry in a mask of columns."""
        return kernels.multiply([absolute(self.matrix)], 1.0 * is_column) > 0

    def single_entries(self) -> tuple[Array, Array]:
        """Return the rows that concern one coefficient alone, and those coefficients."""
        starts = self.matrix.indptr
        rows = (starts[1:] - starts[:-1] == 1).nonzero()[0]
        return rows, self.matrix.indices[starts[rows]]

    def lasso_strength(self) -> Array:
        """Return s such that the rows with one entry add up to ``s @ abs(coef)``."""
        width = self.matrix.shape[1]
        if self.loss.p > 1:
            return np.zeros(width)
        rows, columns = self.single_entries()
        entries = np.abs(self.matrix.data[self.matrix.indptr[rows]])
        return np.bincount(columns, self.strength[rows] * entries, width)


def stacked(terms: Sequence[Term]) -> Term | None:
    """Return the sum of terms that share a loss, or None if there are none."""
    if len(terms) < 2:
        return terms[0] if terms else None
    (loss,) = {term.loss for term in terms}
    strength = np.concatenate([term.strength for term in terms])
    return Term(stack_rows([term.matrix for term in terms]), strength, loss)
