"""The search of many segments reaches HiGHS's optima, and their sums match NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_lpsketch._kernels import available, reference
from sklearn_lpsketch._kernels.segments import Segments
from sklearn_lpsketch._objective.loss import Loss

VERSIONS = available()
pytestmark = pytest.mark.parametrize("kernels", VERSIONS.values(), ids=VERSIONS)
LOSS = Loss(1.0, 0.6, 1.4)


def segments(rng, width, intercept):
    """They overlap and differ in length. The first has one row, and a column is empty."""
    X = rng.standard_normal((130, width))
    X[:60, -1] *= width == 1
    starts, stops = np.array([0, 0, 1, 2, 30, 77]), np.array([1, 53, 54, 57, 130, 130])
    y, weight = rng.standard_normal(130).round(1), rng.uniform(0.1, 1, 130)
    return Segments(X, y, weight, starts, stops, intercept)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("width", [1, 3, 22])
def test_the_search(kernels, width, intercept, rng):
    own = segments(rng, width, intercept)
    units, dither = np.tile([0.0, 1.0], (6, 1)), 1e-11 * rng.random(130)
    is_dropped = np.zeros((6, intercept + width), bool)
    is_dropped[2::2, int(intercept)] = width > 1
    coefs, duals = kernels.solve_segments(own, LOSS, units, dither, is_dropped)
    sums = kernels.sum_segments(own, LOSS, coefs, duals)
    assert not coefs[is_dropped].any()
    for k in range(1, 6):
        rows = slice(own.starts[k], own.stops[k])
        A = np.c_[np.ones((130, int(intercept))), own.X][rows][:, ~is_dropped[k]]
        limits = np.outer(own.weight[rows], [-LOSS.below, LOSS.above])
        best = -linprog(-own.y[rows], A_eq=A.T, b_eq=0 * A[0], bounds=limits).fun
        assert_allclose([sums.loss[k], sums.dual_value[k]], best)
        assert_allclose(sums.gradient[k, ~is_dropped[k]], 0, atol=1e-9)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_sums(kernels, intercept, rng):
    own = segments(rng, 5, intercept)
    coefs = rng.standard_normal((6, 5 + intercept))
    duals = rng.standard_normal((own.stops - own.starts).sum())
    found, wanted = (
        k.sum_segments(own, LOSS, coefs, duals) for k in (kernels, reference)
    )
    for first, second in zip(found, wanted, strict=True):
        assert_allclose(first, second, atol=1e-12)
