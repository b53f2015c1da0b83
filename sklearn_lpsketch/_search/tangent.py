"""Passes that sum the rows outside the band, each replaced by a tangent to its loss.

A tangent lies below a convex loss, so the band's own loss plus these sums is a lower
bound on the objective everywhere.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass, Sweeping, add_fields
from .._rows.sweep import Request, Sweep
from .._solvers.loss import Loss
from .reach import Reach


class Sums(NamedTuple):
    value: float  # the loss of these rows
    excess: float  # how far below it their tangents are
    pull: Array  # minus the gradient of the tangents
    hessian: Array | float = 0.0  # of the loss smoothed over a window, if asked for


@dataclass(frozen=True)
class Tangents:
    """Where the tangents touch: at the residuals of `coef`, moved by up to `dither`.

    A row with zero residual has many tangents, and it takes the right mix of them to
    prove anything. Dithering lets the coefficients' last digits choose that mix.
    """

    loss: Loss
    target: int
    coef: Array
    dither: float

    def request(
        self, block: Block, projection: Array | None = None, index: Array | None = None
    ) -> Request:
        """Ask for a sweep in which the rows in `index` have no dual."""
        weight = None if block.stored_weight is None and index is None else block.weight
        if weight is not None and index is not None:
            weight[block.locate(index)] = 0.0
        shift = self._shift(block)
        return Request(self.target, self.coef, self.loss.slope, shift, weight, projection)

    def total(self, block: Block, swept: Sweep, skip: Array | slice = slice(0)) -> Sums:
        """Sum the loss of the rows not in `skip`, whose residuals are overwritten."""
        if self.dither:
            value, excess = self._measure(block, swept.residual, swept.touching, skip)
            return Sums(value, excess, swept.pull)
        swept.residual[skip] = 0.0
        return Sums(float(swept.dual @ swept.residual) / self.loss.p, 0.0, swept.pull)

    def check(self, index: Array, coef: Array, block: Block) -> Sums:
        """Return the loss at `coef` of the rows not in `index`, and its excess."""
        y, fitted = block.target(self.target), block.dot(np.c_[coef, self.coef])
        touching = y - fitted[:, 1]
        if self.dither:
            touching += self._shift(block)
        y -= fitted[:, 0]
        return Sums(*self._measure(block, y, touching, block.locate(index)), 0 * coef)

    def _measure(
        self, block: Block, residual: Array, touching: Array, skip: Array | slice
    ) -> tuple[float, float]:
        slope = self.loss.slope(touching)
        slope[skip] = residual[skip] = 0.0
        value = block.weigh(self.loss.value(residual)).sum()
        return float(value), float(block.weigh(self.loss.excess(residual, slope)).sum())

    def _shift(self, block: Block) -> Array | None:
        return self.dither * random.jitter(block.index) if self.dither else None


def sum_outside(tangents: Tangents, index: Array, window: Reach | None) -> Pass[Sums]:
    """Return the pass that sums all rows but those in `index`.

    With a `window`, it also sums the Hessian of all rows whose residual is within
    it, each kink being spread evenly over that width.
    """
    name = "gradient" if window is None else "gradient and Hessian"
    projection = window.projection if window else None
    ask = partial(tangents.request, projection=projection, index=index)
    return Pass(
        name, Sweeping(ask, partial(_sum_block, tangents, index, window)), add_fields
    )


def _sum_block(
    tangents: Tangents, index: Array, window: Reach | None, block: Block, swept: Sweep
) -> Sums:
    hessian: Array | float = 0.0
    if window is not None:
        squared_width = window.squared(swept)
        near = np.flatnonzero(swept.touching**2 < squared_width)
        inside = block.take(near)
        curvature = squared_width[near] ** (tangents.loss.p / 2 - 1)
        hessian = inside.gram(inside.weigh(curvature))
    return tangents.total(block, swept, block.locate(index))._replace(hessian=hessian)


def check_outside(tangents: Tangents, index: Array, coef: Array) -> Pass[Sums]:
    """Return the pass that makes `Tangents.check` on every block."""
    return Pass("check", partial(tangents.check, index, coef), add_fields)
