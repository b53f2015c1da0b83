"""Passes that sum the rows outside the band, each replaced by a tangent to its loss.

A tangent lies below a convex loss, so the band's own loss plus these sums is a lower
bound on the objective everywhere.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._rows import random
from .._rows.block import Block, Sweep
from .._rows.matrix import Array
from .._rows.passes import Pass, add_fields
from .._solvers.loss import Loss


class Sums(NamedTuple):
    value: float  # the loss of these rows
    excess: float  # how far below it their tangents are
    pull: Array  # minus the gradient of the tangents
    hessian: Array | float = 0.0  # of the loss smoothed over a window, if asked for


@dataclass(frozen=True)
class Window:
    """Residuals within ``hypot(norm(a @ projection), least)`` of zero."""

    projection: Array
    least: float = 0.0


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

    def sweep(
        self, block: Block, skip: Array | None = None, projection: Array | None = None
    ) -> tuple[Sweep, Array]:
        """Sweep the rows not in `skip`; also return where their tangents touch."""
        shift = self._shift(block)
        weight = None if block.stored_weight is None and skip is None else block.weight
        if weight is not None and skip is not None:
            weight[skip] = 0.0

        def dual_of(residual: Array, part: slice) -> Array:
            slope = self.loss.slope(residual if shift is None else residual + shift[part])
            if weight is not None:
                slope *= weight[part]
            return slope

        sweep = block.sweep(self.target, self.coef, dual_of, projection)
        return sweep, sweep.residual if shift is None else sweep.residual + shift

    def total(self, block: Block, sweep: Sweep, touching: Array, skip: Array) -> Sums:
        """Sum the rows not in `skip`, whose residuals are overwritten."""
        if self.dither:
            value, excess = self._measure(block, sweep.residual, touching, skip)
            return Sums(value, excess, sweep.pull)
        sweep.residual[skip] = 0.0
        return Sums(float(sweep.dual @ sweep.residual) / self.loss.p, 0.0, sweep.pull)

    def check(self, index: Array, coef: Array, block: Block) -> Sums:
        """Return the loss at `coef` of the rows not in `index`, and its excess."""
        y, fitted = block.target(self.target), block.dot(np.c_[coef, self.coef])
        touching = y - fitted[:, 1]
        if self.dither:
            touching += self._shift(block)
        y -= fitted[:, 0]
        return Sums(*self._measure(block, y, touching, block.locate(index)), 0 * coef)

    def _measure(
        self, block: Block, residual: Array, touching: Array, skip: Array
    ) -> tuple[float, float]:
        slope = self.loss.slope(touching)
        slope[skip] = residual[skip] = 0.0
        value = block.weigh(self.loss.value(residual)).sum()
        return float(value), float(block.weigh(self.loss.excess(residual, slope)).sum())

    def _shift(self, block: Block) -> Array | None:
        return self.dither * random.jitter(block.index) if self.dither else None


def sum_outside(tangents: Tangents, index: Array, window: Window | None) -> Pass[Sums]:
    """Return the pass that sums all rows but those in `index`.

    With a `window`, it also sums the Hessian of all rows whose residual is within
    it, each kink being spread evenly over that width.
    """
    name = "gradient" if window is None else "gradient and Hessian"
    return Pass(name, partial(_sum_block, tangents, index, window), add_fields)


def _sum_block(
    tangents: Tangents, index: Array, window: Window | None, block: Block
) -> Sums:
    skip = block.locate(index)
    sweep, touching = tangents.sweep(block, skip, window and window.projection)
    hessian: Array | float = 0.0
    if window is not None:
        squared_width = sweep.squared_norms + window.least**2
        near = np.flatnonzero(touching * touching < squared_width)
        inside = block.take(near)
        curvature = squared_width[near] ** (tangents.loss.p / 2 - 1)
        hessian = inside.gram(inside.weigh(curvature))
    return tangents.total(block, sweep, touching, skip)._replace(hessian=hessian)


def check_outside(tangents: Tangents, index: Array, coef: Array) -> Pass[Sums]:
    """Return the pass that makes `Tangents.check` on every block."""
    return Pass("check", partial(tangents.check, index, coef), add_fields)
