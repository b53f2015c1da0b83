"""Tied targets and uneven noise take few passes, and the fit passes through the ties."""

import numpy as np
import pytest
from numpy.random import default_rng
from numpy.testing import assert_array_equal
from oracles import make_model
from sklearn.preprocessing import StandardScaler

from sklearn_lpsketch import SketchedQuantileRegressor


def age_by_grade(rng):
    """The counts of Stat2Data's YouthRisk2007."""
    counts = [
        [1148, 1569, 217, 20, 8],
        [5, 1248, 1596, 190, 19],
        [0, 7, 1386, 1573, 167],
        [0, 0, 16, 1396, 1717],
    ]
    cell = rng.permutation(np.repeat(np.arange(20), np.ravel(counts)))
    return np.eye(4)[cell // 5], 14.0 + cell % 5


def insurance_claims(rng, n=40_000):
    group = rng.choice(3, n, p=[0.85, 0.1, 0.05])
    X = np.c_[np.eye(3)[group][:, 1:], rng.normal(size=(n, 2))]
    has_claim = rng.random(n) < np.array([0.0025, 0.7, 0.01])[group]
    return X, has_claim * rng.lognormal(7, 1.5, n)


def ratings(rng, n=40_000):
    X = np.c_[np.eye(12)[rng.integers(12, size=n)][:, 1:], rng.normal(size=n)]
    return X, np.clip(rng.normal(3 + X @ rng.normal(0, 0.4, 12)).round(), 1, 5)


def counts(rng, n=40_000):
    X = np.c_[rng.integers(0, 3, (n, 3)), rng.random(n) < 0.01]
    return X, rng.poisson(np.exp(X @ [0.3, -0.2, 0.1, 2]))


def uneven_groups(rng, n=40_000):
    group = rng.choice(7, n, p=rng.dirichlet(np.ones(7)))
    noise = rng.normal(size=n) * np.logspace(-6, 6, 7)[group]
    return np.eye(7)[group][:, 1:], group + noise


@pytest.mark.parametrize("quantile", [0.5, 0.1, 0.99])
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (age_by_grade, 12),
        (insurance_claims, 12),
        (ratings, 12),
        (counts, 12),
        (uneven_groups, 20),
    ],
)
def test_passes(make, limit, quantile):
    X, y = make(default_rng(0))
    for seed in range(8):
        model = SketchedQuantileRegressor(quantile, eps=seed % 2 / 100, random_state=seed)
        assert model.fit(X, y).n_iter_ <= limit


@pytest.mark.parametrize("make", [age_by_grade, insurance_claims, counts, uneven_groups])
@pytest.mark.parametrize("p", [1.01, 1.1])
def test_an_exact_fit_just_above_p_1(p, make):
    X, y = make(default_rng(0))
    for seed in range(3):
        model = make_model(p, eps=0, random_state=seed).fit(X, y)
        assert model.gap_ <= 1e-9 and model.n_iter_ <= 20


@pytest.mark.parametrize("eps", [0.01, 0])
@pytest.mark.parametrize("n", [600, 60_000])
@pytest.mark.usefixtures("both_routes")
def test_the_median_of_counts_is_a_count(n, eps, rng):
    X, y = rng.normal(size=(n, 2)), rng.poisson(1, n)
    model = SketchedQuantileRegressor(eps=eps, random_state=0).fit(X, y)
    assert (model.intercept_, *model.coef_) == (1, 0, 0)
    assert np.all(model.predict(X) == 1)


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(
    "encode", [np.asarray, lambda X: X[:, 1:], StandardScaler().fit_transform]
)
@pytest.mark.parametrize("n", [1_000, 40_000])
def test_each_group_is_predicted_its_own_quantile(n, encode, unit, rng):
    group = rng.integers(0, 6, n)
    X, y = encode(np.eye(6)[group]), unit * rng.poisson(1 + group)
    levels = [0.301, 0.701]
    own = [np.quantile(y[group == k], levels, method="inverted_cdf") for k in range(6)]
    model = SketchedQuantileRegressor(levels, random_state=0).fit(X, y)
    assert_array_equal(model.predict(X), np.array(own)[group])
