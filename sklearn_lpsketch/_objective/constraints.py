"""Linear constraints on the coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.matrix import Array, Matrix, take_rows
from .terms import Kind, Term, unit_rows


@dataclass(frozen=True)
class Constraints:
    """``lower <= coef <= upper``, and ``row_lower <= matrix @ coef <= row_upper``.

    Any intercept is the first coefficient. The `matrix` is CSR, and each of its rows has
    several entries.
    """

    lower: Array
    upper: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    feasible_point: Array  # a last resort for searches, which the proof does not trust

    @property
    def are_bounds_around_zero(self) -> bool:
        """Whether any coefficient may be zero, whatever the others are."""
        return not len(self.row_lower) and bool(self.lower.max() <= 0 <= self.upper.min())

    def on_coefficients(self, places: Array) -> "Constraints":
        """Return the bounds of some coefficients. There must be no other constraints."""
        return replace(
            self,
            lower=self.lower[places],
            upper=self.upper[places],
            matrix=self.matrix[:, places],
            feasible_point=self.feasible_point[places],
        )

    def terms(self, p: float) -> list[Term]:
        identity = unit_rows(np.arange(len(self.lower)), len(self.lower))
        return [
            *_between(identity, self.lower, self.upper, p),
            *_between(self.matrix, self.row_lower, self.row_upper, p),
        ]


def _between(matrix: Matrix, lower: Array, upper: Array, p: float) -> list[Term]:
    equal = np.flatnonzero(lower == upper)
    above = np.flatnonzero((lower < upper) & (lower > -np.inf))
    below = np.flatnonzero((lower < upper) & (upper < np.inf))
    return [
        Term.constraint(take_rows(matrix, equal), Kind.EQUALITY, lower[equal], p),
        Term.constraint(take_rows(matrix, above), Kind.INEQUALITY, lower[above], p),
        Term.constraint(-take_rows(matrix, below), Kind.INEQUALITY, -upper[below], p),
    ]
