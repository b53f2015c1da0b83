"""A term as rows of the working problem, whose target is 0."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._objective.terms import Term
from .._rows.matrix import Array, Matrix, absolute, column_sums, scale_columns, scale_rows
from .rank import NullSpace

# Limits that keep the rows finite. A weaker term leaves every bound true.
_LARGEST_ENTRY, _LEAST_WEIGHT = 1e290, 1e-30


@dataclass(frozen=True)
class TermRows:
    """Each of the term's rows times its `scale`, with ``weight * scale**p`` its strength.

    The scale makes an entry at least its column's size, so that the row's residual is in
    the units of y.
    """

    term: Term
    scale: Array
    weight: Array

    @classmethod
    def of(cls, term: Term, total_weight: float, column_size: Array) -> "TermRows":
        p = term.loss.p
        root = np.minimum(
            term.strength ** (1 / p) * total_weight ** (1 / p), _LARGEST_ENTRY
        )
        inverse_size = kernels.multiply(
            [absolute(term.matrix)], 1 / np.maximum(column_size, 1e-300)
        )
        weight = np.clip((root * inverse_size) ** p, _LEAST_WEIGHT, 1.0)
        return cls(term, root / weight ** (1 / p), weight)

    def __len__(self) -> int:
        return len(self.weight)

    def residual(self, coef: Array) -> Array:
        """Return the rows' residuals, at coefficients over the scale of y."""
        return self.scale * self.term.residual(coef)

    def ignores(self, null: NullSpace) -> Array:
        """Return which null directions involve none of the term's columns."""
        columns = np.unique(self.term.matrix.indices)
        return np.diff(sp.csc_array(null.vectors[columns]).indptr) == 0

    def matrix(self, null: NullSpace) -> Matrix:
        """Return the rows times E, which `regression.py` defines."""
        rows = scale_rows(self.term.matrix, self.scale)
        if not len(null.dropped):
            return rows
        place = sp.eye_array(rows.shape[1], format="csr")[null.dropped]
        is_read = 1.0 - column_sums(place)
        return sp.csr_array(rows @ null.vectors @ place + scale_columns(rows, is_read))

    def weighted_matrix(self, null: NullSpace) -> Matrix:
        """Return `matrix` with the weights folded in, as in a sketch."""
        return scale_rows(self.matrix(null), self.weight ** (1 / self.term.loss.p))
