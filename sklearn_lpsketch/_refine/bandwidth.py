"""How near to zero a row's residual must be for a pass to pick it."""

from dataclasses import dataclass

import numpy as np

from .._kernels.arguments import ScreeningRule
from .._rows.block import Block
from .._rows.matrix import Array
from .._solvers.problem import Problem
from .curvature import Curvature
from .working_set import WorkingSet

# Estimates for identical rows exceed their mean by up to this factor, by chance, and
# fall short by up to its cube.
_CHANCE_SPREAD = 2.8
# Every direction counts as having this many average directions' rows more than it has.
_RARE_BONUS = 1.0


@dataclass(frozen=True)
class Bandwidth:
    """Row a has the bandwidth ``norm(a @ projection)``, or else the `constant`."""

    projection: Array | None
    constant: float = 0.0

    def rule(self, block: Block, tail: float, seed: int) -> ScreeningRule:
        lifted = None if self.projection is None else block.lift(self.projection)
        return ScreeningRule(lifted, self.constant, tail, seed)

    def of(self, rows: WorkingSet) -> Array:
        if self.projection is None:
            return np.full(len(rows), self.constant)
        return np.sqrt(rows.design.squared_norms(self.projection))

    def times(self, factor: float) -> "Bandwidth":
        if self.projection is None:
            return Bandwidth(None, self.constant * factor)
        return Bandwidth(self.projection * factor)

    def simplified(self, sample: WorkingSet) -> "Bandwidth":
        """Use one bandwidth if the sample's are alike, which saves a product."""
        widths = self.of(sample)[: len(sample.block)]
        if not len(widths) or sample.design.ordering is not None:
            return self
        usual = float(np.mean(widths))
        is_alike = (
            usual / _CHANCE_SPREAD**3 < widths.min()
            and widths.max() < _CHANCE_SPREAD * usual
        )
        return Bandwidth(None, usual) if is_alike else self


def error_shape(rows: WorkingSet, curvature: Curvature, is_first: bool) -> Bandwidth:
    """Return bandwidths in proportion to the error that a step leaves at each row.

    Part of it is like the standard error: a direction that m rows share gets a multiple
    of ``sqrt(m)`` rows. At first, as much again is like the sample's own error.
    """
    inverse, design = rows.inverse_probability, rows.design
    bonus = _RARE_BONUS * inverse.sum() / design.width
    variance = inverse + bonus * curvature.leverage
    if is_first:
        own = inverse * (inverse - 1)
        variance += own * (inverse.sum() / max(own.sum(), 1.0))
    return Bandwidth(curvature.response(design, np.sqrt(variance)))


def scale_for_count(
    rows: WorkingSet,
    sampled: Problem,
    residual: Array,
    curvature: Curvature,
    widths: Array,
    count: float,
) -> float:
    """Return c such that about `count` rows of the data score above 1.

    A row scores ``c * width / abs(residual)**(2-p)``. For p = 1 its chance of that is
    estimated by ``c * width`` times its smoothed second derivative.
    """
    loss, inverse = sampled.loss, rows.inverse_probability
    second = curvature.second_derivative
    if loss.p > 1:
        second = np.hypot(residual, curvature.bandwidth) ** (loss.p - 2)
    scale = count / (inverse @ (widths * second))
    for _ in range(3):  # directions that run out of rows leave room for others
        if loss.p == 1:
            second = loss.second_derivative(
                residual, np.maximum(curvature.bandwidth, scale * widths)
            )
        scale *= count / (inverse @ np.minimum(scale * widths * second, 1.0))
    return float(scale)
