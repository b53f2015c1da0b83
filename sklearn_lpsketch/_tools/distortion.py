"""How far a sketch stretches and shrinks the ℓp norms of a column space."""

from functools import partial
from operator import add

import numpy as np
from scipy.optimize import minimize

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import Array, Matrix, absolute, power_of_two, to_dense
from .._rows.overview import standardise
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._sketch.settings import Sampling
from .._sketch.subspace import sketch_subspace
from .._solvers.cholesky import Cholesky

_RANDOM_STARTS = 64
# The best few starts at each end are improved by a quasi-Newton search.
_SEARCHES, _SEARCH_STEPS = 3, 40
# A sketch of a null direction may be this far from zero, relative to its terms.
_ROUNDING = 1e-9


def distortion(rows: Rows, sketch: Matrix, p: float, seed: int) -> tuple[float, float]:
    """Return the least and greatest ``norm(sketch @ v, p) / norm(A @ v, p)`` found."""
    data = standardise(rows)
    subspace = sketch_subspace(data, Sampling(2.0, "qr", 1, seed))
    if not subspace.rank:
        raise ValueError("X is all zeros, so it has no norms to compare with.")
    spanned = data.rows.reframe(coordinates=subspace.coordinates)
    whitening = Cholesky(spanned.run(Pass("Gram", _gram, add)))
    # The columns of A @ basis are orthonormal.
    basis = subspace.coordinates.expand(whitening.inverse_factor())
    image = sketch @ basis
    padded = np.vstack(
        [image, np.zeros((max(basis.shape[1] - len(image), 0), basis.shape[1]))]
    )
    _, values, singular = np.linalg.svd(padded, full_matrices=False)
    least, greatest = float(values[-1]), float(values[0])
    if p < 2:
        # The coordinate axes are where the known bad cases lie.
        axes = np.linalg.pinv(
            basis / np.linalg.norm(basis, axis=1, keepdims=True).clip(1e-300)
        )
        draws = random.gaussian(seed, len(values), _RANDOM_STARTS)
        least, greatest = _search(
            rows, basis, image, np.hstack([singular.T, axes, draws]).T, p
        )
    null, size = to_dense(subspace.null.vectors), power_of_two(subspace.column_size)
    leak, terms = np.abs(sketch @ null), absolute(sketch) @ np.abs(null)
    largest = np.abs(null * size[:, None]).max(axis=0, initial=0)
    scale = (absolute(sketch) @ (1 / size)).max() * largest
    if np.any(leak > _ROUNDING * np.maximum(terms, scale)):
        greatest = np.inf
    return least, greatest


def _gram(block: Block) -> Array:
    return block.gram(block.weight)


def _search(
    rows: Rows, basis: Array, image: Array, starts: Array, p: float
) -> tuple[float, float]:
    starts = starts[np.linalg.norm(starts, axis=1) > 1e-12]
    below = rows.run(Pass("norms", partial(_powers, starts @ basis.T, p), add))
    above = np.array([np.sum(np.abs(image @ start) ** p) for start in starts])
    ratios = list((above / below) ** (1 / p))

    def signed_log_ratio(direction: Array, sign: float) -> tuple[float, Array]:
        slopes = rows.run(Pass("norms", partial(_power_slope, basis @ direction, p), add))
        slope_below = slopes @ basis
        slope_above = _slope(image @ direction, p) @ image
        power_below, power_above = (
            slope_below @ direction,
            max(slope_above @ direction, 1e-300),
        )
        ratios.append((power_above / power_below) ** (1 / p))
        gradient = slope_above / power_above - slope_below / power_below
        return sign * np.log(ratios[-1]), sign * gradient

    order = np.argsort(ratios)
    for sign, chosen in ((1.0, order[:_SEARCHES]), (-1.0, order[-_SEARCHES:])):
        for start in starts[chosen]:
            unit, options = start / np.linalg.norm(start), {"maxfun": _SEARCH_STEPS}
            minimize(signed_log_ratio, unit, (sign,), "L-BFGS-B", True, options=options)
    return float(min(ratios)), float(max(ratios))


def _slope(values: Array, p: float) -> Array:
    return np.sign(values) * np.abs(values) ** (p - 1)


def _powers(directions: Array, p: float, block: Block) -> Array:
    return np.array([np.sum(np.abs(block.dot(v)) ** p) for v in directions])


def _power_slope(direction: Array, p: float, block: Block) -> Array:
    return block.transposed_dot(_slope(block.dot(direction), p))
