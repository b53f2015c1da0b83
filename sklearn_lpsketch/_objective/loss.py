"""The family of losses: powers of the residual, weighted by its sign."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._rows.matrix import Array


@dataclass(frozen=True)
class Loss:
    """``abs(r)**p / p``, times `above` where r >= 0 and `below` where r < 0.

    The sides sum to 2. They differ only for p = 1, where they give the pinball loss, and
    may then be arrays with an entry for each row.
    """

    p: float = 1.0
    above: Any = 1.0
    below: Any = 1.0

    @classmethod
    def pinball(cls, quantile: float) -> "Loss":
        """Return twice the pinball loss, which makes the median's the ℓ1 loss."""
        return cls(1.0, 2 * quantile, 2 * (1 - quantile))

    @property
    def least_side(self) -> float:
        """The smaller side, for a loss that is the same in every row."""
        return float(min(self.above, self.below))

    @property
    def is_kinked(self) -> bool:
        """Whether most of the curvature comes from the rows nearest to zero residual."""
        return self.p < 1.25

    def symmetric_after(self, n_rows: int, n_more: int) -> "Loss":
        """Return this loss for `n_rows` rows, followed by rows whose sides are both 1."""
        if not n_more or self.above == self.below:
            return self
        sides = (np.repeat([s, 1.0], [n_rows, n_more]) for s in (self.above, self.below))
        return Loss(self.p, *sides)

    def take(self, rows: Array) -> "Loss":
        if np.ndim(self.above) == 0:
            return self
        return Loss(self.p, self.above[rows], self.below[rows])

    def value(self, residual: Array) -> Array:
        return self.slope(residual) * residual / self.p

    def slope(self, residual: Array) -> Array:
        """Return a subgradient, which is also the best dual for this residual."""
        if self.p > 1:
            return np.copysign(np.abs(residual) ** (self.p - 1), residual)
        is_above = residual >= 0
        return is_above * self.above - ~is_above * self.below

    def conjugate(self, dual: Array) -> Array:
        """Return the greatest ``dual * r - loss(r)``; for p = 1, see `feasible`."""
        if self.p == 1:
            return np.zeros_like(dual)
        q = self.p / (self.p - 1)
        return np.abs(dual) ** q / q

    def feasible(self, dual: Array, largest_residual: float) -> Array:
        """Clip duals to the slopes of residuals up to this size."""
        steepness = largest_residual ** (self.p - 1)
        return np.minimum(
            np.maximum(dual, -self.below * steepness), self.above * steepness
        )

    def smooth_slope(self, residual: Array, bandwidth: Array) -> Array:
        """Return the slope with its kink at zero rounded off over `bandwidth`."""
        return residual * np.hypot(residual, bandwidth) ** (self.p - 2) + (self.above - 1)

    def second_derivative(self, residual: Array, bandwidth: Array) -> Array:
        """Return the derivative of `smooth_slope`."""
        ratio = residual / bandwidth
        inside = 1 / (1 + ratio * ratio)
        inverse_length = np.sqrt(inside) / bandwidth
        if self.p == 1:
            return inverse_length * inside
        return inverse_length ** (2 - self.p) * (self.p - 1 + (2 - self.p) * inside)

    def norm(self, total: float) -> float:
        """Turn a sum of losses into the units of the residual."""
        return float((self.p * max(total, 0.0)) ** (1 / self.p))
