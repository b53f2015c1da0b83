"""Rows with a piecewise linear-quadratic loss, and their part in the normal equations."""

# A row at a kink has infinite curvature, which would leave the Hessian none of the data's
# digits. So it gets at most this many times its `stiffness`. That is the proximal method
# of multipliers: each step leaves a tiny share of the row's error to the next.
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._objective.plq import PlqLoss
from .._rows.matrix import Array, absolute
from .._rows.sparse_gram import Gram
from .design import Design
from .factor import Factor, factorise

STIFFEST = 1e8
# Rows whose errors do not fall get this many times more.
BOOST = 100.0


@dataclass(frozen=True)
class PlqRows:
    """The function ``sum(loss(y - design @ coef))``."""

    design: Design
    y: Array
    loss: PlqLoss

    def __len__(self) -> int:
        return len(self.y)

    def residual(self, coef: Array) -> Array:
        return self.y - self.design.dot(coef)

    def take(self, rows: Array) -> "PlqRows":
        return PlqRows(self.design.take(rows), self.y[rows], self.loss.take(rows))

    @cached_property
    def _squares(self) -> Design:
        return Design(absolute(self.design.matrix, 2))

    def stiffness(self, diagonal: Array) -> Array:
        """Return the curvature at which each row is as stiff as a Hessian's `diagonal`.

        For a row a that is ``1 / sum(a**2 / diagonal)``. A column with no curvature of
        its own borrows some from the rows that it shares with others.
        """
        squares, is_empty = self._squares, ~(diagonal > 0)
        compliance = squares.dot(_inverse(diagonal))
        if is_empty.any():
            known = _inverse(compliance)
            usual = np.median(known[known > 0]) if known.any() else 1.0
            borrowed = squares.transposed_dot(np.where(known > 0, known, usual))
            compliance = compliance + squares.dot(is_empty * _inverse(borrowed))
        return 1 / np.clip(compliance, 1e-290, 1e290)

    def factor_with(self, hessian: Gram, curvature: Array) -> Factor:
        """Return the factor of the data's Hessian plus these rows' own."""
        return factorise(hessian + self.design.gram(curvature), self.design.crew)


def _inverse(values: Array) -> Array:
    return 1 / np.where(values > 0, values, np.inf)
