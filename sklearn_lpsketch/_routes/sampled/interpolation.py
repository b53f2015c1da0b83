"""Start the quantiles of a fine grid from the fits of a coarser one, the anchors.

Coefficients vary smoothly with the quantile's logit, apart from noise. A spline through
the anchors is often nearer to the optimum than a sample and Newton steps would get.
"""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from ..._objective.loss import Loss
from ..._refine.newton import Iterate
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from .quantile import Neighbour

# Anchors are at most this far apart in logits, unless no quantile lies between them.
_SPACING = 0.3
# A spline needs so many anchors. Their passes pay only if so many quantiles are left.
_LEAST_ANCHORS, _LEAST_OTHERS = 6, 12


def logits(losses: Sequence[Loss]) -> Array:
    """Return ``log(q / (1 - q))`` for each loss's quantile q."""
    return np.array([np.log(loss.above / loss.below) for loss in losses])


def choose_anchors(places: Array) -> Array:
    """Return the anchors among these logits, in order, or all if that saves little."""
    distinct, first = np.unique(places, return_index=True)
    # A short grid is split evenly, to have enough anchors.
    spacing = min(_SPACING, np.ptp(distinct) / _LEAST_ANCHORS)
    chosen = [0]
    while chosen[-1] < len(distinct) - 1:
        furthest = distinct.searchsorted(distinct[chosen[-1]] + spacing, "right") - 1
        chosen.append(max(int(furthest), chosen[-1] + 1))
    if len(chosen) < _LEAST_ANCHORS or len(places) - len(chosen) < _LEAST_OTHERS:
        return np.arange(len(places))
    return first[chosen]


class Interpolation:
    """The spline through some anchors' fits. `places` are their logits, in order."""

    def __init__(
        self, places: Array, fits: Sequence[Neighbour], sample: WorkingSet
    ) -> None:
        self._places, self._fits = places, fits
        coefs = np.array([fit.coef for fit in fits])
        self._spline = CubicSpline(places, coefs)
        # Leaving out an inner anchor shows the error in a gap of twice the width.
        self._n_misplaced = np.zeros(len(fits))
        for k in range(1, len(fits) - 1):
            without = CubicSpline(np.delete(places, k), np.delete(coefs, k, axis=0))
            moves = np.abs(sample.design.dot(without(places[k]) - coefs[k]))
            density = sample.inverse_probability * fits[k].curvature.second_derivative / 2
            self._n_misplaced[k] = density @ moves / np.sqrt(2)  # noise grows as the root

    def start(self, place: float) -> tuple[Iterate, Neighbour] | None:
        """Return a start and the nearest anchor, unless Newton steps would be needed."""
        right = max(int(self._places.searchsorted(place)), 1)
        n_misplaced = float(self._n_misplaced[right - 1 : right + 1].max())
        nearest = self._fits[int(np.abs(self._places - place).argmin())]
        if not n_misplaced <= nearest.policy.most_misplaced:
            return None
        return Iterate(self._spline(place), nearest.curvature, n_misplaced), nearest
