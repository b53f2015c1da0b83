"""Koenker and Machado's pseudo-R²: the share of a constant's loss that a fit removes."""

from collections.abc import Sequence
from functools import partial
from operator import add

import numpy as np
from scipy.optimize import brentq

from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._solvers.problem import weighted_quantile
from .fitted import Fitted
from .residuals import Collected


def baseline_pass(losses: Sequence[Loss], some: Collected) -> Pass[Array]:
    """Return the pass for the standardised loss of the best constant, for each loss."""
    constants = [_best_constant(loss, some.y, some.weight) for loss in losses]
    return Pass("baseline", partial(_losses, losses, constants), add)


def loss_pass(fits: Sequence[Fitted]) -> Pass[Array]:
    """Return the pass for each fit's standardised loss."""
    return Pass("loss", partial(_own_losses, fits), add)


def _own_losses(fits: Sequence[Fitted], block: Block) -> Array:
    weight = block.weight
    residuals = (np.where(weight > 0, fit.residual(block), 0.0) for fit in fits)
    return np.array(
        [weight @ f.loss.value(r) for f, r in zip(fits, residuals, strict=True)]
    )


def _best_constant(loss: Loss, y: Array, weight: Array) -> float:
    if y.min() == y.max():
        return float(y[0])
    if loss.p > 1:
        return float(
            brentq(lambda c: weight @ loss.slope(y - c), y.min(), y.max(), maxiter=2000)
        )
    if (weight == weight[0]).all():
        return float(np.quantile(y, loss.above / 2, method="inverted_cdf"))
    return weighted_quantile(y, weight, loss.above / 2)


def _losses(losses: Sequence[Loss], constants: Sequence[float], block: Block) -> Array:
    weight = block.weight
    y = np.where(weight > 0, block.y[:, 0], 0.0)
    return np.array(
        [weight @ loss.value(y - c) for loss, c in zip(losses, constants, strict=True)]
    )
