"""Safeguards for each disjoint column's own part of a Newton step.

Among thousands of levels, a few start in a tail of their residuals, where there is little
curvature. Their plain steps would overshoot further each time.
"""

import numpy as np

from .._rows.matrix import Array, absolute_sums
from .._solvers.problem import Problem


class LevelSteps:
    """Remembers the last step. `sampled` must have disjoint columns."""

    def __init__(self, sampled: Problem, coef: Array) -> None:
        design, weight = sampled.design, sampled.weight
        self._disjoint = design.disjoint
        self._pull, self._move = np.zeros((2, design.width))
        # No level moves its fitted values further than its mean residual.
        sizes = absolute_sums(design.matrix, weight * np.abs(sampled.residual(coef)))
        self._longest = sizes / np.maximum(design.column_squares(weight), 1e-300)

    def damp(self, step: Array, pull: Array, diagonal: Array) -> Array:
        """Where the pull has changed sign, go no further back than the secant's root."""
        full = self._disjoint * pull / np.where(diagonal > 0, diagonal, np.inf)
        limit, has_turned = self._longest.copy(), pull * self._pull < 0
        share = pull[has_turned] / (pull - self._pull)[has_turned]
        limit[has_turned] = share * np.abs(self._move[has_turned])
        self._pull, self._move = pull, np.clip(full, -limit, limit)
        return step + self._move - full
