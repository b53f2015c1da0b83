"""The proofs of many small fits at p = 1, made together.

Each is the bound of `bound.py`, with all of a segment's rows as its working set. It
leaves out a column that is constant, or zero, in those rows. It leaves out any other only
if a null direction that ends in that column passes the check of `rank.py`.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Array
from .._kernels.segments import Segments
from .._objective.loss import Loss
from .._rows.matrix import MACHINE_EPS, with_ones
from .bound import GRADIENT_ROUNDING, SUM_ROUNDING, inverse_norm
from .proof import OBJECTIVE_ROUNDING, PERFECT
from .rank import violates


@dataclass(frozen=True)
class NullDirections:
    """Those that each segment is proved to have. Only `checked` makes any."""

    vectors: Array  # by segment, coefficient and direction; zeros fill up
    is_dropped: Array  # whether a column is a combination of earlier ones
    collinear_sums: Array  # sum(w * abs(a)) for a slope that takes part, or 0

    @classmethod
    def none(cls, segments: Segments) -> "NullDirections":
        shape = len(segments.starts), segments.intercept + segments.X.shape[1]
        return cls(np.zeros((*shape, 0)), np.zeros(shape, bool), np.zeros(shape))

    @classmethod
    def checked(cls, segments: Segments, proposed: Array) -> "NullDirections":
        """Keep the directions that all of their segment's rows agree with."""
        null, vectors = cls.none(segments), proposed.copy()
        for k in np.flatnonzero(vectors.any(axis=(1, 2))).tolist():
            rows = slice(segments.starts[k], segments.stops[k])
            A = with_ones(segments.X[rows]) if segments.intercept else segments.X[rows]
            vectors[k][:, violates(A, vectors[k]).any(axis=0)] = 0.0
            null.collinear_sums[k] = segments.weight[rows] @ np.abs(A)
        is_used = vectors != 0
        is_last = is_used & (is_used[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
        sums = null.collinear_sums * is_used.any(axis=2)
        sums[:, : int(segments.intercept)] = 0.0
        return cls(vectors, is_last.any(axis=2), sums)


def prove_segments(
    segments: Segments,
    loss: Loss,
    coefs: Array,
    duals: Array,
    spread: Array,
    null: NullDirections,
) -> tuple[Array, Array]:
    """Return each fit's mean loss and its gap, which is infinite if nothing is proved.

    `spread` is a distance between each segment's values of y, or zero.
    """
    sums = kernels.sum_segments(segments, loss, coefs, duals)
    gram, rounding = sums.gram, 2 * MACHINE_EPS * sums.terms
    is_kept = (sums.size > 0) & ~null.is_dropped
    if null.is_dropped.any():
        gram *= is_kept[:, None] & is_kept[..., None]
        # A null direction vanishes only to the rounding of its columns' terms.
        rounding += MACHINE_EPS * np.sum(null.collinear_sums * np.abs(coefs), axis=1)
    diagonal = np.einsum("kjj->kj", gram)
    diagonal += ~is_kept  # no fitted value needs these directions
    inverse, gradient = _inverses(gram), sums.gradient * is_kept
    size = inverse_norm(
        np.einsum("ki,kij,kj->k", gradient, inverse, gradient),
        np.einsum("kjj->kj", inverse),
        diagonal,
        GRADIENT_ROUNDING * np.sqrt(sums.gradient_squares) * is_kept,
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
