"""A weighted regression problem in memory, and its solution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._objective.loss import Loss
from .._objective.plq import PlqLoss
from .._rows.matrix import Array, compact, row_range
from .design import Design
from .factor import Factor
from .plq_rows import PlqRows


@dataclass(frozen=True)
class Problem:
    """Minimise ``weight @ loss(y - design @ coef) - g @ coef``, for y of order one.

    The linear term g is the `negative_gradient` of rows that are left out, each replaced
    by its tangent. `damping` adds ``damping @ (design @ (coef - start))**2 / 2``. The
    last `n_term_rows` rows are a term's. The very last may have the loss `plq` instead.
    Their weight is then zero, which hides them from sums of the other loss.
    """

    design: Design
    y: Array
    weight: Array
    loss: Loss
    negative_gradient: Array | None = None
    damping: Array | None = None
    n_term_rows: int = 0
    plq: PlqLoss | None = None

    @property
    def n_own(self) -> int:
        """How many rows have `loss`, and not `plq`."""
        return len(self.y) - (len(self.plq) if self.plq else 0)

    @cached_property
    def plq_rows(self) -> PlqRows | None:
        return None if self.plq is None else self._last_rows(self.plq)

    @property
    def n_smoothed(self) -> int:
        """How many rows a Newton step smooths. It keeps a term's kinks, which are few."""
        return len(self.y) - self.n_term_rows if self.loss.p == 1 else self.n_own

    @cached_property
    def unsmoothed_rows(self) -> PlqRows | None:
        """The others, among which a lasso's have a PLQ loss too."""
        strength = self.weight[self.n_smoothed : self.n_own]
        if not len(strength):
            return self.plq_rows
        loss = PlqLoss(-strength, strength, np.zeros(len(strength)))
        return self._last_rows(loss if self.plq is None else loss.followed_by(self.plq))

    def _last_rows(self, loss: PlqLoss) -> PlqRows:
        first = len(self.y) - len(loss)
        design = self.design.take(np.arange(first, len(self.y)))
        design = Design(compact(design.matrix), design.crew, design.ordering)
        return PlqRows(design, self.y[first:], loss)

    def without_plq(self) -> "Problem":
        """Return the other rows of a formed problem."""
        count, design = self.n_own, self.design
        return Problem(
            Design(row_range(design.matrix, 0, count), design.crew, design.ordering),
            self.y[:count],
            self.weight[:count],
            self.loss.take(np.arange(count)),
            self.negative_gradient,
            None if self.damping is None else self.damping[:count],
            self.n_term_rows - (len(self.y) - count),
        )

    def restricted(self, rows: Array, dual: Array) -> "Problem":
        """Return some rows, and the others' tangents. Their `dual` is zero in `rows`."""
        own = self.design.take(rows), self.y[rows], self.weight[rows]
        return Problem(*own, self.loss.take(rows), self.infeasibility(dual))

    @property
    def dual_weight(self) -> Array:
        """Each dual's factor in the gradient: the row's weight, or 1 for `plq`."""
        if self.plq is None:
            return self.weight
        return np.concatenate([self.weight[: self.n_own], np.ones(len(self.plq))])

    def dual_limits(self) -> tuple[Any, Any]:
        """Return the least and the greatest duals, for p = 1."""
        lower, upper, count = -self.loss.below, self.loss.above, len(self.y)
        if self.plq is not None:
            lower, upper = np.full(count, lower), np.full(count, upper)
            lower[self.n_own :], upper[self.n_own :] = self.plq.lower, self.plq.upper
        return lower, upper

    def feasible(self, dual: Array, largest_residual: float) -> Array:
        """Clip duals to their limits, as `Loss.feasible` does."""
        clipped = self.loss.feasible(dual, largest_residual)
        if self.plq is not None:
            clipped[self.n_own :] = self.plq.feasible(dual[self.n_own :])
        return clipped

    def formed(self) -> "Problem":
        """Return the problem with its design in the form that suits many products."""
        design = self.design.formed()
        return self if design is self.design else replace(self, design=design)

    def residual(self, coef: Array) -> Array:
        return self.y - self.design.dot(coef)

    def infeasibility(self, dual: Array) -> Array:
        """Return ``A.T @ (dual_weight * dual) + g``, which is zero for feasible duals."""
        sums = self.design.transposed_dot(self.dual_weight * dual)
        return sums if self.negative_gradient is None else sums + self.negative_gradient


@dataclass(frozen=True)
class Solution:
    """Coefficients, duals per unit of weight, and the solver's last normal equations."""

    coef: Array
    dual: Array
    is_on_fit: Array  # for p = 1, whether the solver put a row's residual near zero
    hessian_weight: Array
    factor: Factor


def weighted_quantile(values: Array, weight: Array, level: float) -> float:
    order = np.argsort(values)
    mass = np.cumsum(weight[order])
    return float(values[order[np.searchsorted(mass, level * mass[-1])]])
