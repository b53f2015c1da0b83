"""A term as rows of the working problem."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._objective.plq import PlqLoss
from .._objective.terms import Kind, Term
from .._rows.matrix import (
    MACHINE_EPS,
    Array,
    Matrix,
    absolute,
    column_sums,
    power_of_two,
    scale_columns,
    scale_rows,
)
from .rank import NullSpace

# Limits that keep the rows finite. A weaker term leaves every bound true.
_LARGEST_ENTRY, _LEAST_WEIGHT = 1e290, 1e-30
# So does a PLQ penalty that is kept within this factor of one row of the data. Raising
# it to that adds less than the rounding for which a bound allows.
_PLQ_RANGE = 1e120


@dataclass(frozen=True)
class TermRows:
    """Each of the term's rows times its `scale`, so that residuals are in units of y.

    A `POWER` row has ``weight * scale**p`` as its strength, and its entries are at least
    their columns' sizes. Any other row is as long as a typical row of the data, has no
    weight, and has its strength in `plq`.
    """

    term: Term
    scale: Array
    weight: Array
    total_weight: float

    @classmethod
    def of(cls, term: Term, total_weight: float, column_size: Array) -> "TermRows":
        p, matrix = term.p, [absolute(term.matrix)]
        root = np.minimum(
            term.strength ** (1 / p) * total_weight ** (1 / p), _LARGEST_ENTRY
        )
        inverse_size = kernels.multiply(matrix, 1 / np.maximum(column_size, 1e-300))
        weight = np.clip((root * inverse_size) ** p, _LEAST_WEIGHT, 1.0)
        scale = root / weight ** (1 / p)
        if term.n_plq:
            is_plq = term.kind != Kind.POWER
            unit = 1 / power_of_two(kernels.multiply(matrix, 1 / filled_in(column_size)))
            scale, weight = np.where(is_plq, unit, scale), weight * ~is_plq
        return cls(term, scale, weight, total_weight)

    def __len__(self) -> int:
        return len(self.weight)

    def plq(self, y_scale: float) -> PlqLoss | None:
        """Return the loss of the last rows, if the data's own cannot stand for them."""
        if not self.term.n_plq:
            return None
        last = slice(len(self) - self.term.n_plq, None)
        kind, scale = self.term.kind[last], self.scale[last]
        slope = self.term.strength[last] / scale * self.total_weight
        slope, curvature = np.clip(
            [slope, slope * (y_scale / scale)], 1 / _PLQ_RANGE, _PLQ_RANGE
        )
        upper = np.where(kind == Kind.ABSOLUTE, slope, np.inf)
        lower = np.where(kind == Kind.INEQUALITY, 0.0, -upper)
        return PlqLoss(lower, upper, (kind == Kind.SQUARE) / curvature)

    def residual(self, coef: Array, y_scale: float) -> Array:
        """Return the rows' residuals, at coefficients over the scale of y."""
        return self.scale * self.term.residual(coef, y_scale)

    def targets(self, y_centre: float, y_scale: float) -> Array:
        """Return the residuals where the working coefficients are zero."""
        if not self.term.n_plq:
            return np.zeros(len(self))
        coef = np.zeros(self.term.matrix.shape[1])
        coef[0] = y_centre / y_scale
        return self.residual(coef, y_scale)

    def moves(self, null: NullSpace) -> Matrix:
        """Return how each row moves along each null direction, beyond rounding."""
        rows = scale_rows(self.term.matrix, self.scale)
        moves = sp.csr_array(rows @ null.vectors)
        if moves.nnz and not self.term.is_single.all():
            lengths = np.sqrt(np.diff(null.vectors.indptr))
            terms = sp.csr_array(absolute(rows) @ abs(null.vectors))
            moves = moves.multiply(
                abs(moves) > scale_columns(terms, MACHINE_EPS * lengths)
            )
        moves = sp.csr_array(moves)
        moves.eliminate_zeros()
        return moves

    def ignores(self, null: NullSpace) -> tuple[Array, Array]:
        """Return which null directions are *free*, and which are *loose*.

        No row moves along a free direction. Along a loose one, only inequalities do.
        """
        moves = absolute(self.moves(null))
        is_free = column_sums(moves) == 0
        is_pinned = column_sums(moves, 1.0 * (self.term.kind != Kind.INEQUALITY)) > 0
        return is_free, ~(is_free | is_pinned)

    def matrix(self, null: NullSpace) -> Matrix:
        """Return the rows times E, which `regression.py` defines."""
        rows = scale_rows(self.term.matrix, self.scale)
        if not len(null.dropped):
            return rows
        place = sp.eye_array(rows.shape[1], format="csr")[null.dropped]
        is_read = 1.0 - column_sums(place)
        return sp.csr_array(self.moves(null) @ place + scale_columns(rows, is_read))


def filled_in(column_size: Array) -> Array:
    """Return the sizes, with a typical one for each empty column."""
    is_known = column_size > 0
    usual = np.median(column_size[is_known]) if is_known.any() else 1.0
    return np.where(is_known, column_size, usual)
