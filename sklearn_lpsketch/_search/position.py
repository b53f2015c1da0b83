"""What one pass tells about the full problem near some coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._rows.matrix import Array
from .._rows.passes import add_fields
from .._solvers.problem import Problem
from .band import Band
from .tangent import Sums, Tangents


@dataclass(frozen=True)
class Position:
    """The band, and the `sums` of the `tangents` of every other row."""

    tangents: Tangents
    band: Band
    sums: Sums

    @property
    def coef(self) -> Array:
        return self.tangents.coef

    @cached_property
    def minorant(self) -> Problem:
        """The band with the others' tangents: below the full problem everywhere."""
        problem = self.band.own_problem(self.tangents.loss, self.tangents.target)
        return replace(problem, pull=self.sums.pull)

    @cached_property
    def model(self) -> Problem:
        """The inflated band, tilted so that its gradient here is the full problem's."""
        problem = self._inflated
        stood_for = (problem.weight - self.band.weight) * self.slope
        pull = self.sums.pull - self.band.design.transposed @ stood_for
        return replace(problem, pull=pull)

    @cached_property
    def touching(self) -> Array:
        """The band's residuals, dithered as the other rows' are."""
        return self._inflated.residual(self.coef)

    @cached_property
    def slope(self) -> Array:
        return self.tangents.loss.slope(self.touching)

    @cached_property
    def objective(self) -> float:
        return self.sums.value + self.band_loss(self.coef)

    @property
    def has_core(self) -> bool:
        return bool(np.mean(self.band.inflation == 1) > 0.4)

    def core(self) -> "Position":
        """Return the position with only the surely kept rows left in the band."""
        loss, is_sure = self.tangents.loss, self.band.inflation == 1
        weight, residual = self.band.weight * ~is_sure, self.minorant.residual(self.coef)
        rest = Sums(
            float(weight @ loss.value(residual)),
            float(weight @ loss.excess(residual, self.slope)),
            self.band.design.transposed @ (weight * self.slope),
        )
        band = self.band.take(np.flatnonzero(is_sure))
        return Position(self.tangents, band, add_fields(self.sums, rest))

    def band_loss(self, coef: Array) -> float:
        residual = self.minorant.residual(coef)
        return float(self.band.weight @ self.tangents.loss.value(residual))

    def hidden_excess(self, coef: Array) -> float:
        """Estimate, from the band, how far below the loss the minorant is at `coef`."""
        shares = self.tangents.loss.excess(self.minorant.residual(coef), self.slope)
        return float((self._inflated.weight - self.band.weight) @ shares)

    @cached_property
    def _inflated(self) -> Problem:
        at = self.tangents
        return self.band.inflated_problem(at.loss, at.target, at.dither)
