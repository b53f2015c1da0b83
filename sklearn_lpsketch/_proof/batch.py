"""The proofs of many small fits at p = 1, made together.

Each is the bound of `bound.py`, with all of a segment's rows as its working set. The only
null directions that it accepts are columns that are constant, or zero, in those rows.
"""

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Array
from .._kernels.segments import Segments
from .._objective.loss import Loss
from .._rows.matrix import MACHINE_EPS
from .bound import GRADIENT_ROUNDING, SUM_ROUNDING, inverse_norm
from .proof import OBJECTIVE_ROUNDING, PERFECT


def prove_segments(
    segments: Segments, loss: Loss, coefs: Array, duals: Array, spread: Array
) -> tuple[Array, Array]:
    """Return each fit's mean loss and its gap, which is infinite if nothing is proved.

    `spread` is a distance between each segment's values of y, or zero.
    """
    sums = kernels.sum_segments(segments, loss, coefs, duals)
    gram, rounding = sums.gram, 2 * MACHINE_EPS * sums.terms
    diagonal = np.einsum("kjj->kj", gram)
    diagonal += sums.is_empty  # no fitted value moves in these directions
    inverse = _inverses(gram)
    size = inverse_norm(
        np.einsum("ki,kij,kj->k", sums.gradient, inverse, sums.gradient),
        np.einsum("kjj->kj", inverse),
        diagonal,
        GRADIENT_ROUNDING * np.sqrt(sums.gradient_squares),
    )
    distance = 2 * sums.loss / loss.least_side
    bound = sums.dual_value - 2 * rounding - SUM_ROUNDING * sums.loss - size * distance
    is_bounded = (
        (bound > 0) & (bound <= sums.loss) & (rounding < OBJECTIVE_ROUNDING * sums.loss)
    )
    gap = np.where(is_bounded, sums.loss / bound - 1, np.inf)
    negligible = PERFECT * spread * loss.least_side * sums.total_weight
    gap[(sums.loss + rounding <= negligible) & (sums.total_weight > 0) & ~is_bounded] = (
        0.0
    )
    return sums.loss / sums.total_weight, gap


def _inverses(matrices: Array) -> Array:
    """Invert by Gauss-Jordan elimination. One that is not positive definite gets NaN."""
    inverse = matrices.transpose(1, 2, 0).copy()
    for j in range(len(inverse)):
        pivot, column = (
            np.where(inverse[j, j] > 0, inverse[j, j], np.nan),
            inverse[:, j].copy(),
        )
        inverse[:, j], inverse[j, j], column[j] = 0.0, 1.0, 0.0
        inverse[j] /= pivot
        inverse -= column[:, None] * inverse[j]
    return inverse.transpose(2, 0, 1)
