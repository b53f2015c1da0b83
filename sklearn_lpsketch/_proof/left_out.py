"""Extend a lasso's bound to the columns that its working set left out.

With g = X.T @ (w * u) for the duals u, a left-out column j adds
``strength[j] * abs(coef[j]) - g[j] * coef[j]`` to the bound, which is harmless if
``abs(g[j]) <= strength[j]``. The optimum's penalty is at most the objective, so together
they cost at most ``objective * max(abs(g) / strength - 1)``. That is for a bound taken at
coefficients that are zero in those columns. Their other penalties are ignored, and so are
their constraints, except that a bound at zero makes one sign of g harmless.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .._objective.loss import Loss
from .._objective.terms import Term
from .._rows.block import Block
from .._rows.matrix import Array
from .bound import GRADIENT_ROUNDING
from .evaluation import Sums


@dataclass(frozen=True)
class LeftOut:
    """Coefficients, each with the positive strength of its ℓ1 penalty."""

    columns: Array
    strength: Array

    @classmethod
    def among(cls, is_out: Array, term: Term, total_weight: float) -> "LeftOut | None":
        """Return a mask's columns, unless there are none or one has no such penalty."""
        columns = is_out.nonzero()[0]
        strength = term.lasso_strength()[columns] * total_weight
        return cls(columns, strength) if len(columns) and strength.all() else None

    def cost(self, correlation: Array, norms: Array, change: float) -> float:
        """Return the share of the objective by which these columns lower a bound.

        `correlation` has the sizes that `Objective.correlation_size` gives. The bound's
        own correction moves each by up to `change` times its norm.
        """
        largest = correlation + (change + GRADIENT_ROUNDING) * norms
        return float(np.max(largest[self.columns] / self.strength - 1, initial=0.0))


def column_correlations(
    sums: Sums, working_set: Block, dual: Array, loss: Loss
) -> tuple[Array, Array]:
    """Return g for each coefficient's column x, and at least the 2-norm of its ``w * x``.

    `dual` belongs to the `working_set` rows, and is clipped as the bound clips it.
    """
    terms = working_set.weigh(loss.feasible(dual, 1.0))
    first, end = int(not working_set.frame.intercept), 1 + working_set.stored_X.shape[1]
    own = np.concatenate(
        [[terms.sum()], kernels.multiply_transposed([working_set.stored_X], terms)]
    )
    norms = np.sqrt(sums.stored_squares[first:end]) / loss.least_side
    return sums.stored_negative_gradient[first:end] + own[first:], norms
