"""Columns that depend on others in ways that only a rank-revealing search finds."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import make_model
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import SplineTransformer

from sklearn_lpsketch._sketch.centring import find_centred_coordinates

SPLINES = {
    "weeks": (52, {"n_knots": 60}),
    "hours, periodic": (24, {"n_knots": 49, "extrapolation": "periodic"}),
    "knots on the values": (31, {"n_knots": 91, "include_bias": False}),
    "long tails": (150, {"n_knots": 160, "degree": 2}),
}


def splines(name, rng, n=6_000):
    """The columns span every function of x, so each value of x is fitted alone."""
    count, options = SPLINES[name]
    x = rng.integers(0, count, n)
    spline = SplineTransformer(**options).fit(np.array([[0.0], [count - 0.0]]))
    return x, spline, spline.transform(x[:, None] * 1.0), 20 * x + rng.normal(0, 50, n)


def by_value(x, y, centre):
    return np.array([centre(y[x == value]) for value in range(x.max() + 1)])[x]


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("name", SPLINES)
def test_splines_with_more_knots_than_values(name, intercept, store, rng):
    x, spline, X, y = splines(name, rng)
    mean = make_model(2, fit_intercept=intercept).fit(store(X), y)
    assert_allclose(mean.predict(X), by_value(x, y, np.mean), atol=1e-8)
    between = spline.transform(np.arange(0.5, x.max())[:, None])
    shortest = LinearRegression(fit_intercept=intercept).fit(X, y)
    assert_allclose(mean.predict(between), shortest.predict(between), atol=1e-5)
    median = make_model(1, eps=0, fit_intercept=intercept).fit(store(X), y)
    assert median.objective_ == pytest.approx(
        np.abs(y - by_value(x, y, np.median)).sum(), rel=1e-9
    )
    assert mean.rank_ == median.rank_ == x.max() + 1


def test_fits_that_prove_nothing_come_near_each_median(rng):
    x, _, X, y = splines("weeks", rng, 20_000)
    least = np.abs(y - by_value(x, y, np.median)).sum()
    for model in (
        make_model(1).partial_fit(X, y),
        make_model(1, certify=False).fit(X, y),
    ):
        assert np.abs(y - model.predict(X)).sum() <= 1.01 * least


@pytest.mark.parametrize("loss", [1, 2])
@pytest.mark.parametrize("n_distinct", [20, 12])
def test_far_more_columns_than_rows(n_distinct, loss, rng):
    X = rng.standard_normal((n_distinct, 700))[np.arange(20) % n_distinct]
    y = X[:, 0] + X[:, 1]
    model = make_model(loss).fit(X, y)
    assert model.rank_ == n_distinct
    assert_allclose(
        model.coef_, np.linalg.pinv(X - X.mean(axis=0), 1e-10) @ y, atol=1e-10
    )


def test_columns_with_offsets_are_only_centred(rng):
    Z = rng.standard_normal((400, 60))
    X = np.c_[np.ones(400), Z + 10 ** rng.uniform(0, 7, 60)]
    coordinates, squares = find_centred_coordinates(X, None)
    assert (np.count_nonzero(coordinates.mixed, axis=0) == 2).all()
    working = coordinates.apply(X)
    assert_allclose(working.T @ working, squares, atol=1e-12)
    assert (
        np.linalg.matrix_rank(np.c_[working / np.abs(working).max(axis=0), Z], 1e-6) == 61
    )
