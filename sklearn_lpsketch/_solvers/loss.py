"""The family of losses: powers of the residual, weighted by its sign."""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array


@dataclass(frozen=True)
class Loss:
    """``abs(r)**p / p``, times `above` where r > 0 and `below` where r < 0.

    The sides differ only for p = 1, where they give the pinball loss.
    """

    p: float = 1.0
    above: float = 1.0
    below: float = 1.0

    @classmethod
    def pinball(cls, quantile: float) -> "Loss":
        """Return twice the pinball loss, which makes the median's the ℓ1 loss."""
        # Rounded so that `slope` gives exactly these sides: an outlier would magnify
        # any difference.
        above = 1 + (2 * quantile - 1)
        return cls(1.0, above, 1 - (above - 1))

    @property
    def least_side(self) -> float:
        return min(self.above, self.below)

    @property
    def is_kinked(self) -> bool:
        """Whether most of the curvature comes from the rows nearest to zero residual."""
        return self.p < 1.25

    def value(self, residual: Array) -> Array:
        return self.slope(residual) * residual / self.p

    def slope(
        self, residual: Array, weight: Array | float = 1.0, out: Array | None = None
    ) -> Array:
        """Return a subgradient, which is also the best dual for this residual."""
        if self.p == 2:
            return np.multiply(residual, weight, out=out)
        if self.p > 1:
            return np.copysign(
                weight * np.abs(residual) ** (self.p - 1), residual, out=out
            )
        slope = np.copysign(weight, residual, out=out)
        if self.above != self.below:
            slope += (self.above - 1) * weight
        return slope

    def smooth_slope(self, residual: Array, width: Array) -> Array:
        """Return the slope with its kink at zero rounded off over `width`."""
        return residual * np.hypot(residual, width) ** (self.p - 2) + (self.above - 1)

    def curvature(self, residual: Array, width: Array) -> Array:
        """Return the derivative of `smooth_slope`."""
        length = np.hypot(residual, width)
        inside = (width / length) ** 2
        return length ** (self.p - 2) * (self.p - 1 + (2 - self.p) * inside)

    def dual_limits(self, reach: float) -> tuple[float, float]:
        """Return the least and greatest slope over residuals up to `reach`."""
        steepness = reach ** (self.p - 1)
        return -self.below * steepness, self.above * steepness

    def excess(self, residual: Array, dual: Array) -> Array:
        """Return ``loss(r) + conjugate(u) - u r``: each row's share of the duality gap.

        For p = 1 the conjugate is zero within `dual_limits`, where `dual` must lie. The
        share is then exactly zero where the dual is the slope, however large r is.
        """
        if self.p == 1:
            return (self.slope(residual) - dual) * residual
        q = self.p / (self.p - 1)
        with np.errstate(over="ignore"):
            share = self.value(residual) + np.abs(dual) ** q / q - dual * residual
        return np.maximum(share, 0.0)

    def norm(self, total: float) -> float:
        """Turn a sum of losses into the units of the residual."""
        return float((self.p * np.maximum(total, 0.0)) ** (1 / self.p))
