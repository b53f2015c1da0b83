"""The bootstrap's random weights, and the gradients that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from .._kernels import kernels
from .._rows.block import Block
from .._rows.matrix import Array, chunks
from .._rows.passes import Pass
from .fitted import Fitted, Units

# Residuals are moved at random by up to this share of the scale of y, so that tied rows
# can be told apart. A draw is exact for targets that are changed by so much.
_DITHER = 2e-10


@dataclass(frozen=True)
class Draw:
    """Weights that depend only on the seed, and on the row or its cluster."""

    units: Units
    seed: int

    def weight(self, block: Block) -> Array:
        """Multiply by a standard exponential E.

        A row that counts m observations gets ``m + sqrt(m) * (E - 1)``, which has the
        mean and the variance of the sum of m of them.
        """
        units = self.units
        keys = block.index if units.clusters is None else units.clusters_of(block)
        exponential = -np.log(kernels.row_uniform(self.seed, keys))
        if units.is_frequency and units.clusters is None:
            root = np.sqrt(np.maximum(units.counts(block), 1e-300))
            exponential = np.maximum(1 + (exponential - 1) / root, 1e-9)
        return block.weigh(exponential)


def dithered_residual(fit: Fitted, block: Block) -> Array:
    residual = fit.residual(block)
    if fit.loss.p == 1:
        residual += _DITHER * (2 * kernels.row_uniform(1, block.index) - 1)
    return residual


def pieces(block: Block, n_draws: int) -> list[Block]:
    """Split a block, so that a number for each row and draw takes little room."""
    rows = np.arange(len(block))
    return [block.take(rows[part]) for part in chunks(len(block), n_draws, least=8192)]


def gradient_pass(fit: Fitted, draws: Sequence[Draw], steps: Array | None) -> Pass[Array]:
    """Return the pass for each draw's negative gradient, at the fit plus any `steps`."""
    return Pass("bootstrap", partial(_gradients, fit, draws, steps), add)


def _gradients(
    fit: Fitted, draws: Sequence[Draw], steps: Array | None, block: Block
) -> Array:
    def gradients(piece: Block) -> Array:
        residual = dithered_residual(fit, piece)[:, None]
        if steps is not None:
            residual = residual - piece.dot(steps)
        weights = np.array([draw.weight(piece) for draw in draws]).T
        return piece.transposed_dot(
            np.where(weights > 0, weights * fit.loss.slope(residual), 0)
        )

    return np.asarray(sum(map(gradients, pieces(block, len(draws)))))
