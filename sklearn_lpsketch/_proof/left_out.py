"""Extend a lasso's bound to the columns that its working set left out.

With g = X.T @ (w * u) for the duals u, a left-out column j adds
``strength[j] * abs(coef[j]) - g[j] * coef[j]`` to the bound, which is harmless if
``abs(g[j]) <= strength[j]``. The optimum's penalty is at most the objective, so together
they cost at most ``objective * max(abs(g) / strength - 1)``.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import Array
from .bound import PULL_ROUNDING
from .evaluation import Sums


@dataclass(frozen=True)
class LeftOut:
    """Columns of X, each with the positive strength of its ℓ1 penalty."""

    columns: Array
    strength: Array

    def value(self, slopes: Array) -> float:
        sizes = np.abs(slopes[self.columns])
        return float(sizes[sizes != 0] @ self.strength[sizes != 0])

    def cost(self, pull: Array, norms: Array, change: float) -> float:
        """Return the share of the objective by which these columns lower a bound.

        The bound's own correction moves each pull by up to `change` times its norm.
        """
        largest = np.abs(pull) + (change + PULL_ROUNDING) * norms
        return float(np.max(largest[self.columns] / self.strength - 1, initial=0.0))


def column_pulls(sums: Sums, held: Block, dual: Array, loss: Loss) -> tuple[Array, Array]:
    """Return g for each column x of X, and at least the 2-norm of its ``w * x``.

    `dual` belongs to the `held` rows, and is clipped as the bound clips it.
    """
    terms = held.weigh(loss.feasible(dual, 1.0))
    pull = sums.stored_pull[1:][: held.stored_X.shape[1]]
    norms = np.sqrt(sums.stored_squares[1:][: len(pull)]) / loss.least_side
    return pull + kernels.multiply_transposed([held.stored_X], terms), norms
