"""Limited-memory BFGS, as a source of steps for a caller who makes the evaluations."""

from collections import deque
from typing import NamedTuple

import numpy as np

from .._rows.matrix import Array
from .._solvers.factor import Factor

# Pairs cost little beside a product with the data, so nearly all are kept.
_MEMORY = 30
# A step is cut back if the slope at its end is this share of that at its start, reversed.
_OVERSHOOT = 0.7
# A step grows by this factor where it met no curvature.
_GROWTH = 3.0


class Point(NamedTuple):
    coef: Array
    negative_gradient: Array  # the negative gradient


class QuasiNewton:
    """Minimises a convex function whose Hessian is roughly a multiple of a factored one.

    Steps are judged by slopes alone, which stay accurate beside gross outliers.
    """

    def __init__(self, preconditioner: Factor, scale: float) -> None:
        self._factor, self._scale = preconditioner, scale
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        self._last: Point | None = None

    def restart(self) -> None:
        """Forget the last point, as the function has changed. Its curvature is kept."""
        self._last = None

    def next_coef(self, point: Point) -> Array:
        """Return where to evaluate next, given the gradient at the last proposal."""
        if self._last is not None:
            step, change = (
                point.coef - self._last.coef,
                self._last.negative_gradient - point.negative_gradient,
            )
            before, curvature = self._last.negative_gradient @ step, change @ step
            if curvature > (1 + _OVERSHOOT) * before > 0:
                return self._last.coef + step * (before / curvature)
            if curvature > 1e-3 * before:
                self._pairs.append((step, change, 1 / curvature))
                self._scale = curvature / (change @ self._factor.solve(change))
            else:
                self._scale *= _GROWTH
        self._last = point
        return point.coef + self._step(point.negative_gradient)

    def _step(self, negative_gradient: Array) -> Array:
        """Multiply by the estimate of the inverse Hessian: the two-loop recursion."""
        shares = []
        for step, change, inverse in reversed(self._pairs):
            shares.append(inverse * (step @ negative_gradient))
            negative_gradient = negative_gradient - shares[-1] * change
        result = self._scale * self._factor.solve(negative_gradient)
        for (step, change, inverse), share in zip(self._pairs, shares[::-1], strict=True):
            result += (share - inverse * (change @ result)) * step
        return np.asarray(result)
