"""An exact fit as the passes of this package see it. Everything is standardised."""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import Array


@dataclass(frozen=True)
class Fitted:
    """One loss, and the caller's coefficients for it, with any intercept first."""

    loss: Loss
    coef: Array
    rounding: float  # a smaller residual is zero

    @property
    def quantile(self) -> float:
        return float(self.loss.above / 2)

    def values(self, block: Block) -> Array:
        """Return the fitted values less y, over the scale of y."""
        scale, coordinates = block.frame.y_units(0)[1], block.frame.coordinates
        coef, y = self.coef / scale, block.stored_y[:, 0] / scale
        if coordinates is not None and coordinates.mixed.size:  # the terms cancel
            return block.accurate_dot(coef[:, None], -y)[:, 0]
        first = int(block.frame.intercept)
        return kernels.multiply(block.stored_parts, coef[first:], first * coef[0]) - y

    def residual(self, block: Block) -> Array:
        residual = -self.values(block)
        residual[np.abs(residual) <= self.rounding] = 0.0
        return residual


@dataclass(frozen=True)
class Units:
    """What is independent of what: rows, the repeats that weights count, or clusters."""

    is_frequency: bool
    clusters: Array | None = None  # each row's, as a number from 0

    def counts(self, block: Block) -> Array:
        """Return how many observations each row is."""
        weight = block.weight
        return (
            weight * block.frame.weight_scale if self.is_frequency else 1.0 * (weight > 0)
        )

    def variance_weight(self, block: Block) -> Array:
        """Return the variance of ``weight * slope`` for a slope of variance one."""
        weight = block.weight
        return weight / block.frame.weight_scale if self.is_frequency else weight * weight

    def clusters_of(self, block: Block) -> Array:
        assert self.clusters is not None
        return self.clusters[block.index]
