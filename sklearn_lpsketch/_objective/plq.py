"""Piecewise linear-quadratic (PLQ) losses: constraints, ridges and absolute values."""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array


@dataclass(frozen=True)
class PlqLoss:
    """For each row, the greatest ``u * r - softness * u**2 / 2`` over its duals u.

    ===================  =======  =======  ========
    loss                 `lower`  `upper`  softness
    ===================  =======  =======  ========
    ``s * abs(r)``       -s       s        0
    ``s * r**2 / 2``     -inf     inf      1 / s
    requires ``r == 0``  -inf     inf      0
    requires ``r <= 0``  0        inf      0
    ===================  =======  =======  ========
    """

    lower: Array
    upper: Array
    softness: Array

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def is_soft(self) -> Array:
        return self.softness > 0

    @property
    def is_constraint(self) -> Array:
        return (self.upper == np.inf) & ~self.is_soft

    @property
    def curvature(self) -> Array:
        """The second derivative between the limits, which is infinite at a kink."""
        infinite = np.full(len(self), np.inf)
        return np.divide(1.0, self.softness, out=infinite, where=self.is_soft)

    def take(self, rows: Array) -> "PlqLoss":
        return PlqLoss(self.lower[rows], self.upper[rows], self.softness[rows])

    def followed_by(self, other: "PlqLoss") -> "PlqLoss":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return PlqLoss(*map(np.concatenate, pairs))

    def value(self, residual: Array) -> Array:
        """Return the penalties. A constraint counts as 0, whether or not it holds."""
        slope = np.where(self.upper < np.inf, self.upper, 0.0)
        square = np.where(self.is_soft, self.curvature, 0.0) * residual**2 / 2
        return slope * np.abs(residual) + square

    def violation(self, residual: Array) -> Array:
        """Return how far each constraint is from holding."""
        beyond = np.where(self.lower < 0, np.abs(residual), np.maximum(residual, 0.0))
        return np.where(self.is_constraint, beyond, 0.0)

    def conjugate(self, dual: Array) -> Array:
        return self.softness * dual * dual / 2

    def feasible(self, dual: Array) -> Array:
        return np.minimum(np.maximum(dual, self.lower), self.upper)

    def slack(self, dual: Array) -> Array:
        """Return each dual's distance from its nearer limit."""
        return np.minimum(self.upper - dual, dual - self.lower)

    def nearer_limit(self, dual: Array) -> Array:
        return np.where(self.upper - dual < dual - self.lower, self.upper, self.lower)
