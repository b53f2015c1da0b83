"""A small weighted regression problem, and the scales by which it is judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._rows.gram import RepeatedGram
from .._rows.matrix import MACHINE_EPS, Array, Matrix, absolute, is_sparse, transpose
from .loss import Loss

# Residuals count for at most this many medians, so that gross outliers cannot make
# every tolerance meaningless.
_OUTLIER_MEDIANS = 20.0
# Residuals within this many rounding errors of zero are ties, not noise in the data.
TIE_ROUNDINGS = 100.0


class Design:
    """A matrix in memory, with what repeated products with it can reuse."""

    def __init__(self, matrix: Matrix, cancellation: Array | float = 1.0) -> None:
        # Scaling rows, for a Gram matrix, is twice as fast in column-major order.
        self.matrix = matrix = matrix if is_sparse(matrix) else np.asfortranarray(matrix)
        self.transposed = transpose(matrix)
        self.n_rows, self.width = matrix.shape
        self._cancellation = cancellation

    @cached_property
    def gram(self) -> RepeatedGram:
        return RepeatedGram(self.matrix)

    @cached_property
    def magnitude(self) -> Matrix:
        return absolute(self.matrix)

    def take(self, rows: Array) -> "Design":
        matrix = (
            self.matrix[rows]
            if is_sparse(self.matrix)
            else self.transposed.take(rows, 1).T
        )
        return Design(matrix, self._cancellation)

    def rounding(self, coef: Array) -> Array:
        """Return the rounding error of each residual, for targets of typical size 1."""
        return MACHINE_EPS * (1 + self.magnitude @ (np.abs(coef) * self._cancellation))


@dataclass(frozen=True)
class Problem:
    """Minimise ``weight @ loss(y - design @ coef) - pull @ coef``.

    `pull` stands for rows that are left out, each replaced by a tangent. `damping`
    adds ``(coef - start) @ damping @ (coef - start) / 2``.
    """

    design: Design
    y: Array
    weight: Array
    loss: Loss
    pull: Array | float = 0.0
    damping: Array | None = None

    def residual(self, coef: Array) -> Array:
        return self.y - self.design.matrix @ coef

    def imbalance(self, dual: Array) -> Array:
        """Return ``A.T @ (weight * dual) + pull``: zero for a feasible dual."""
        return self.design.transposed @ (self.weight * dual) + self.pull


@dataclass(frozen=True)
class Solution:
    coef: Array
    dual: Array  # per unit of weight
    is_bounded: bool = True


@dataclass(frozen=True)
class Scales:
    """How large the residuals of a fit are, ties and gross outliers aside."""

    typical: float  # the median residual that is not a tie
    total: float  # the loss, with outliers pulled in
    rounding: float  # how much of the loss may be rounding error
    resolution: (
        float  # the least gap that rounding allows: only small residuals add to it
    )


def measure(problem: Problem, coef: Array, residual: Array) -> Scales:
    loss, weight = problem.loss, problem.weight
    error = problem.design.rounding(coef)
    size = np.abs(residual)
    distinct = size > TIE_ROUNDINGS * error
    typical = 1.0
    if distinct.any():
        typical = weighted_quantile(size[distinct], weight[distinct], 0.5)
    limit = _OUTLIER_MEDIANS * typical
    total = weight @ loss.value(np.clip(residual, -limit, limit))
    shares = 4 * error * (size + error) ** (loss.p - 1)
    rounding = weight @ (shares + 2 * loss.value(residual * ~distinct))
    resolution = weight @ (shares * error / np.maximum(error, size / TIE_ROUNDINGS))
    if loss.p > 1:  # unlike for p = 1, a row's share of the gap suffers cancellation
        cancelled = 4 * MACHINE_EPS * weight @ size**loss.p
        rounding, resolution = rounding + cancelled, resolution + cancelled
    return Scales(
        typical, float(max(total, rounding)), float(rounding), float(resolution)
    )


def weighted_quantile(values: Array, weight: Array, level: float) -> float:
    order = np.argsort(values)
    mass = np.cumsum(weight[order])
    return float(values[order[np.searchsorted(mass, level * mass[-1])]])
