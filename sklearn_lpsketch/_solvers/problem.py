"""A weighted regression problem in memory, and its solution."""

from dataclasses import dataclass, replace

import numpy as np

from .._objective.loss import Loss
from .._rows.matrix import Array
from .cholesky import Factor
from .design import Design


@dataclass(frozen=True)
class Problem:
    """Minimise ``weight @ loss(y - design @ coef) - g @ coef``, for y of order one.

    The linear term g is the `negative_gradient` of rows that are left out, each replaced
    by its tangent. `damping` adds ``damping @ (design @ (coef - start))**2 / 2``. The
    last `n_term_rows` rows are a term's.
    """

    design: Design
    y: Array
    weight: Array
    loss: Loss
    negative_gradient: Array | None = None
    damping: Array | None = None
    n_term_rows: int = 0

    def formed(self) -> "Problem":
        """Return the problem with its design in the form that suits many products."""
        design = self.design.formed()
        return self if design is self.design else replace(self, design=design)

    def residual(self, coef: Array) -> Array:
        return self.y - self.design.dot(coef)

    def infeasibility(self, dual: Array) -> Array:
        """Return ``A.T @ (weight * dual) + g``, which is zero for a feasible dual."""
        sums = self.design.transposed_dot(self.weight * dual)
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
