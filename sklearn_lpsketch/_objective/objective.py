"""What the caller asks to minimise."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.arguments import Matrix
from .._rows.matrix import Array, take_rows
from .constraints import Constraints
from .loss import Loss
from .terms import Kind, Term, unit_rows


@dataclass(frozen=True)
class Objective:
    """The data's weighted mean loss, plus some small `terms`.

    Every target is fitted with every loss, and the losses share one p. The penalty is on
    ``v = penalty_matrix @ coef``, or else on the slopes themselves. It is

        sum(alpha * (l1_ratio * abs(v)**p / p + (1 - l1_ratio) * v**2 / 2)).
    """

    losses: tuple[Loss, ...]
    fit_intercept: bool
    alpha: Array | float = 0.0  # one number, or one for each entry of v
    l1_ratio: float = 1.0
    penalty_matrix: Matrix | None = None  # CSR, with an empty column for any intercept
    constraints: Constraints | None = None

    def terms(self, n_columns: int) -> list[Term]:
        """Return the terms beside the data's, for an X with so many columns."""
        terms = self._penalties(n_columns) if self.is_penalised else []
        return terms + (self.constraints.terms(self.p) if self.constraints else [])

    def _penalties(self, n_columns: int) -> list[Term]:
        matrix, first, p = self.penalty_matrix, int(self.fit_intercept), self.p
        if matrix is None:
            matrix = unit_rows(np.arange(first, first + n_columns), first + n_columns)
        lengths = matrix.indptr[1:] - matrix.indptr[:-1]

        def term(kind: Kind, share: Array) -> Term:
            strength = self.alpha * share
            rows = strength.nonzero()[0]
            own = matrix if len(rows) == len(strength) else take_rows(matrix, rows)
            return Term.penalty(own, kind, strength[rows], p)

        if p > 1 or self.is_plain:
            return [term(Kind.POWER, lengths > 0)]
        return [
            term(Kind.POWER, self.l1_ratio * (lengths == 1)),
            term(Kind.ABSOLUTE, self.l1_ratio * (lengths > 1)),
            term(Kind.SQUARE, (1 - self.l1_ratio) * (lengths > 0)),
        ]

    def on_columns(self, columns: Array) -> "Objective":
        """Return a lasso's objective for these columns of X, with the others at zero."""
        constraints = self.constraints and self.constraints.on_coefficients(
            places(columns, self.fit_intercept)
        )
        alpha = np.take(self.alpha, columns, mode="clip")
        return replace(self, alpha=alpha, constraints=constraints)

    @property
    def p(self) -> float:
        return self.losses[0].p

    @property
    def least_side(self) -> float:
        return min(loss.least_side for loss in self.losses)

    @property
    def is_penalised(self) -> bool:
        return bool(np.count_nonzero(self.alpha))

    @property
    def is_plain(self) -> bool:
        """Whether there is no term, or only a power of each slope."""
        is_simple = self.penalty_matrix is None and self.l1_ratio == 1
        return self.constraints is None and (is_simple or not self.is_penalised)

    @property
    def is_lasso(self) -> bool:
        """Whether a slope is zero, unless its correlation exceeds its ℓ1 penalty."""
        is_separable = self.penalty_matrix is None and (
            self.constraints is None or self.constraints.are_bounds_around_zero
        )
        return self.p == 1 and self.is_penalised and self.l1_ratio > 0 and is_separable

    def correlation_size(self, correlation: Array) -> Array:
        """Return how strongly each coefficient is pulled away from zero.

        That is the correlation's absolute value, unless a bound at zero forbids its sign.
        """
        if self.constraints is None:
            return np.abs(correlation)
        rise = correlation * (self.constraints.upper > 0)
        return np.maximum(
            np.maximum(rise, -correlation * (self.constraints.lower < 0)), 0
        )


def places(columns: Array, has_intercept: bool) -> Array:
    """Return where the coefficients of some columns of X are, after any intercept."""
    return np.concatenate([np.arange(int(has_intercept)), columns + int(has_intercept)])
