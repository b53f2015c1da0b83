"""How far each row's residual may move: a width that a pass can work out row by row."""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array, squared_row_norms
from .._rows.sweep import Sweep
from .._solvers.problem import Design

# Estimates for identical rows differ by about this factor from their median, by chance.
_CHANCE_SPREAD = 2.6


@dataclass(frozen=True)
class Reach:
    """The width ``hypot(norm(a @ projection), least)`` for row a."""

    projection: Array | None
    least: float = 0.0

    @classmethod
    def simplest(cls, projection: Array, sample: Design) -> "Reach":
        """Use one width for all rows if the sample's are alike, which saves a product."""
        widths = np.sqrt(squared_row_norms(sample.matrix, projection))
        usual, high = np.quantile(widths, [0.5, 0.999])
        return (
            cls(None, float(usual)) if high < _CHANCE_SPREAD * usual else cls(projection)
        )

    def halved(self) -> "Reach":
        """Return a rougher estimate of the same widths, from half of the columns."""
        if self.projection is None or self.projection.shape[1] < 2:
            return self
        return Reach(np.sqrt(2) * self.projection[:, ::2], self.least)

    def squared(self, swept: Sweep) -> Array:
        """Return the squared widths, from a sweep that asked for `projection`."""
        if self.projection is None:
            return np.broadcast_to(self.least**2, swept.residual.shape)
        return swept.squared_norms + self.least**2 if self.least else swept.squared_norms
