"""The small terms of an objective. They are held in memory, so no pass knows them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._rows.matrix import Array, Matrix, absolute, compressed, stack_rows, take_rows

# A constraint holds if it is violated by at most this share of the size of its terms.
# One on a single coefficient, which is a bound, must hold exactly.
FEASIBILITY = 1e-9
# A sum below this share of its terms cannot be told from zero.
_CANCELLED = 1e-13


class Kind(IntEnum):
    """What a row asks of its residual r. All but the first have a `PlqLoss`."""

    POWER = 0  # a penalty of abs(r)**p / p, for the data's own p
    ABSOLUTE = 1  # abs(r), in a row whose strength is free of its scale
    SQUARE = 2  # r**2 / 2
    EQUALITY = 3  # r == 0
    INEQUALITY = 4  # r <= 0


@dataclass(frozen=True)
class Term:
    """Rows with the residuals ``target - matrix @ coef``. Any intercept comes first.

    The rows are sorted by kind. A penalty's target is 0, and a constraint's strength is
    1.
    """

    matrix: Matrix  # CSR, with no empty row
    kind: Array
    strength: Array  # positive
    target: Array
    p: float

    def __len__(self) -> int:
        return len(self.strength)

    @classmethod
    def penalty(cls, matrix: Matrix, kind: Kind, strength: Array, p: float) -> "Term":
        count = len(strength)
        return cls(matrix, np.full(count, int(kind)), strength, np.zeros(count), p)

    @classmethod
    def constraint(cls, matrix: Matrix, kind: Kind, target: Array, p: float) -> "Term":
        count = len(target)
        return cls(matrix, np.full(count, int(kind)), np.ones(count), target, p)

    @cached_property
    def n_plq(self) -> int:
        """How many rows, which are the last, the data's own loss cannot stand for."""
        return int(np.count_nonzero(self.kind))

    @cached_property
    def is_constraint(self) -> Array:
        return self.kind >= Kind.EQUALITY

    @cached_property
    def is_single(self) -> Array:
        """Which rows concern one coefficient alone."""
        return self.matrix.indptr[1:] - self.matrix.indptr[:-1] == 1

    @cached_property
    def is_coupled(self) -> Array:
        """Which coefficients share a row with another."""
        is_coupled = np.zeros(self.matrix.shape[1], bool)
        if len(self.matrix.data) > len(self):
            is_coupled[take_rows(self.matrix, (~self.is_single).nonzero()[0]).indices] = (
                True
            )
        return is_coupled

    def residual(self, coef: Array, y_scale: float = 1.0) -> Array:
        """Return the residuals. They and `coef` are in units of `y_scale`."""
        if len(self.matrix.data) == len(self):
            return self.target / y_scale - kernels.multiply([self.matrix], coef)
        return kernels.multiply_accurately(
            [self.matrix], np.zeros(1), -coef[:, None], self.target / y_scale
        )[:, 0]

    def value(self, coef: Array, factor: float = 1.0, y_scale: float = 1.0) -> float:
        """Return `factor` times the penalties over ``y_scale**p``.

        `coef` is in units of `y_scale`. Roots come first, so that nothing overflows.
        """
        residual = np.abs(self.residual(coef, y_scale))
        rows = (residual * ~self.is_constraint).nonzero()[0]
        power = np.where(self.kind[rows] == Kind.SQUARE, 2.0, self.p)
        root = self.strength[rows] ** (1 / power) * factor ** (1 / power)
        scaled = residual[rows] * (root * y_scale ** (1 - self.p / power))
        return float((scaled**power / power).sum())

    def is_idle(self, coef: Array) -> bool:
        """Return whether each penalised entry is zero, but for rounding in its sum."""
        largest = np.abs(coef[self.is_coupled]).max(initial=0.0)
        size = kernels.multiply([absolute(self.matrix)], np.full(len(coef), largest))
        is_zero = np.abs(self.residual(coef)) <= _CANCELLED * size * ~self.is_single
        return bool((is_zero | self.is_constraint).all())

    def allows(self, coef: Array, tolerance: float = FEASIBILITY) -> bool:
        """Return whether every constraint holds."""
        if not self.is_constraint.any():
            return True
        residual = self.residual(coef)
        residual = np.where(self.kind == Kind.EQUALITY, np.abs(residual), residual)
        size = kernels.multiply([absolute(self.matrix)], np.abs(coef)) + np.abs(
            self.target
        )
        is_bound = self.is_single & (
            np.abs(self.matrix.data[self.matrix.indptr[:-1]]) == 1
        )
        holds = residual <= np.where(is_bound, 0.0, tolerance * size)
        return bool(holds[self.is_constraint].all())

    def take(self, rows: Array) -> "Term":
        own = self.kind[rows], self.strength[rows], self.target[rows]
        return Term(take_rows(self.matrix, rows), *own, self.p)

    def where(self, is_wanted: Array) -> "Term":
        return self if is_wanted.all() else self.take(is_wanted.nonzero()[0])

    def touches(self, is_column: Array) -> Array:
        """Return which rows have an entry in a mask of columns."""
        return kernels.multiply([absolute(self.matrix)], 1.0 * is_column) > 0

    def single_entries(self) -> tuple[Array, Array]:
        """Return the `POWER` rows that have one entry, and their coefficients."""
        rows = (self.is_single & (self.kind == Kind.POWER)).nonzero()[0]
        return rows, self.matrix.indices[self.matrix.indptr[rows]]

    def lasso_strength(self) -> Array:
        """Return s such that those rows add up to ``s @ abs(coef)``."""
        width = self.matrix.shape[1]
        if self.p > 1:
            return np.zeros(width)
        rows, columns = self.single_entries()
        entries = np.abs(self.matrix.data[self.matrix.indptr[rows]])
        return np.bincount(columns, self.strength[rows] * entries, width)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Each coefficient's least and greatest value, by the constraints on it alone."""
        lower, upper = (np.full(self.matrix.shape[1], end) for end in (-np.inf, np.inf))
        rows = (self.is_single & self.is_constraint).nonzero()[0]
        first = self.matrix.indptr[rows]
        columns, entries = self.matrix.indices[first], self.matrix.data[first]
        limit = self.target[rows] / entries + 0.0  # which is never -0.0
        is_equal = self.kind[rows] == Kind.EQUALITY
        np.maximum.at(lower, columns, np.where(is_equal | (entries > 0), limit, -np.inf))
        np.minimum.at(upper, columns, np.where(is_equal | (entries < 0), limit, np.inf))
        return lower, upper


def unit_rows(columns: Array, width: int) -> Matrix:
    """Return the rows of the identity that pick these coefficients."""
    count = len(columns)
    arrays = (
        np.ones(count),
        columns.astype(np.int32),
        np.arange(count + 1, dtype=np.int32),
    )
    return compressed(sp.csr_array, *arrays, (count, width))


def stacked(terms: Sequence[Term]) -> Term | None:
    """Return the sum of some terms, or None if they have no rows."""
    terms = [term for term in terms if len(term)]
    if len(terms) < 2:
        return terms[0] if terms else None
    whole = Term(
        stack_rows([term.matrix for term in terms]),
        np.concatenate([term.kind for term in terms]),
        np.concatenate([term.strength for term in terms]),
        np.concatenate([term.target for term in terms]),
        terms[0].p,
    )
    return whole.take(np.argsort(whole.kind, kind="stable"))
