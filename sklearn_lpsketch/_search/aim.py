"""Decide which rows the next survey favours, and how many it collects."""

import numpy as np

from .._rows.matrix import Array, squared_row_norms
from .._solvers.problem import Problem
from .band import Band
from .curvature import Curvature
from .reach import Reach
from .survey import TAIL_SHARE, Anchors

# Every direction counts as having this many average directions' rows more than it has.
_RARE_BONUS = 2.0
# The band may double until it is this many times its first size.
_MAX_GROWTH = 16


class Aim:
    """Gives a direction that m rows share a band of about ``sqrt(m)`` rows.

    That is how many of them chance moves through zero. Widths come from the response
    of the Hessian to random pushes, so they follow each direction's own noise.
    """

    def __init__(self, first: Band, curvature: Curvature, size: int) -> None:
        self.size = size
        is_sure = first.inflation == 1  # rare categories and rows of high leverage
        self.anchors = Anchors(first.index[is_sure], first.inflation[is_sure])
        self._first = first
        self._largest, self._correction = _MAX_GROWTH * size, 1.0
        bonus = _RARE_BONUS * first.inflation.sum() / first.design.width
        self._pushes = curvature.pushes(
            first.design, np.sqrt(first.inflation + bonus * curvature.leverage)
        )
        self._last_response: Array | float = 0.0
        self._expected = float(size)

    @property
    def limit(self) -> int:
        return len(self.anchors.index) + 2 * self.size

    def widen(self) -> None:
        self.size = min(2 * self.size, self._largest)

    def anchor_sample(self) -> None:
        """Keep the whole first sample from now on, so that no direction lacks rows."""
        first = self._first
        self.anchors = Anchors(first.index, first.inflation, 3 * first.inflation.mean())

    def correct(self, collected: int) -> None:
        """Learn from how many rows the last survey collected."""
        shortfall = self._expected / max(collected - len(self.anchors.index), 1)
        self._correction *= min(max(shortfall, 0.5), 10.0)

    def reach(
        self, band: Band, model: Problem, coef: Array, curvature: Curvature
    ) -> Reach:
        """Return the reach of a survey at `coef`."""
        projection = self._correction * self.chances(band, model, coef, curvature)[0]
        self._expected = min(self.size, band.inflation.sum() / 2)
        # Adding two Hessians' responses keeps one bad estimate from starving a direction.
        self._last_response = curvature.factor.solve(self._pushes)
        if band is self._first:  # only the sample shows every kind of row
            return Reach.simplest(projection, band.design)
        return Reach(projection)

    def chances(
        self, band: Band, model: Problem, coef: Array, curvature: Curvature
    ) -> tuple[Array, Array]:
        """Return a projection, and the chance that it gives rows like the band's."""
        loss, residual = model.loss, model.residual(coef)
        response = curvature.factor.solve(self._pushes) + self._last_response
        reach = band.weight * np.sqrt(squared_row_norms(band.design.matrix, response))
        n_rows = band.inflation.sum()
        scales = min(np.log(1 + n_rows / self.size) + 1, 1 / (loss.p - 1 + 1e-9))
        with_tail = 2 - loss.p + TAIL_SHARE * scales
        core = min(self.size, n_rows / 2) / with_tail
        scale = core / (band.inflation @ (reach * curvature.bend))
        for _ in range(3):  # rows that are kept surely leave room for others
            width = curvature.width
            if loss.p == 1:
                width = np.maximum(width, scale * reach)
            chance = np.minimum(scale * reach * loss.curvature(residual, width), 1.0)
            scale *= core / (band.inflation @ chance)
        return scale * response, np.minimum(
            with_tail * chance + (band.inflation == 1), 1.0
        )
