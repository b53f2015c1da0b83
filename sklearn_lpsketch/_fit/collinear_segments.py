"""Segments with collinear columns: their null directions, and their shortest slopes."""

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Array
from .._kernels.segments import Segments
from .._objective.loss import Loss

# A column depends on earlier ones if they leave it less than this share of its square.
_LEAST_PIVOT = 1e-11
# Directions are rounded to so many decimals. That makes the usual ones exact: those of
# dummies, of copies and totals, and of a column in two units.
_DECIMALS = 8


def propose_null_directions(segments: Segments) -> Array:
    """Return them by segment, coefficient and direction. Zeros fill up.

    Gauss-Jordan elimination of the Gram matrix leaves, above each pivot, that column's
    regression on the earlier ones. If nothing remains of it, that gives a direction.
    """
    first, lengths = int(segments.intercept), segments.stops - segments.starts
    count, width = len(lengths), first + segments.X.shape[1]
    unweighted = segments._replace(weight=np.ones(len(segments.y)))
    zeros = np.zeros((count, width)), np.zeros(lengths.sum())
    sums = kernels.sum_segments(unweighted, Loss(), *zeros)
    gram, squares = sums.gram, np.einsum("kjj->kj", sums.gram).copy()
    is_independent = np.zeros((count, width), bool)
    for j in range(width):
        is_independent[:, j] = gram[:, j, j] > _LEAST_PIVOT * squares[:, j]
        pivot = np.where(is_independent[:, j], gram[:, j, j], np.inf)
        row = gram[:, j, j + 1 :] / pivot[:, None]
        gram[:, :, j + 1 :] -= gram[:, :, j, None] * row[:, None]
        gram[:, j, j + 1 :] = row
    is_dependent = ~is_independent & (sums.size > 0)
    size = np.where(sums.size > 0, sums.size, 1.0)
    vectors = np.eye(width) - np.triu(gram, 1) * size[:, None] / size[..., None]
    vectors = np.round(vectors, _DECIMALS) * is_dependent[:, None]
    if first:  # the working columns had their first entries taken off
        offsets = np.einsum("ki,kij->kj", segments.X[segments.starts], vectors[:, 1:])
        vectors[:, 0] = np.round(-offsets, _DECIMALS)
    used = np.argsort(~is_dependent, kind="stable")[:, : is_dependent.sum(axis=1).max()]
    return np.take_along_axis(vectors, used[:, None], axis=2)


def shortened(coefs: Array, vectors: Array, intercept: bool) -> Array:
    """Move the coefficients along their null directions, to the shortest slopes."""
    if not vectors.size:
        return coefs
    slopes = slice(int(intercept), None)
    moves = np.linalg.pinv(vectors[:, slopes]) @ coefs[:, slopes, None]
    return coefs - (vectors @ moves)[..., 0]
