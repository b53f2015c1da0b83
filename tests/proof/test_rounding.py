"""Columns that nearly cancel, and penalties far from the columns' units."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from audit import objective, residuals
from hard_tables import Case
from numpy.random import default_rng
from numpy.testing import assert_allclose
from oracles import make_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor


def median_loss(X, y, coef, intercept=0.0, alpha=0.0):
    case = Case("", X, y, quantile=0.5, options={"alpha": alpha})
    return objective(case, residuals(X, y, np.array(coef, float), intercept), coef)


@pytest.mark.parametrize("unit", [1, 1e3, 1e9])
@pytest.mark.parametrize("is_whole", [True, False])
@pytest.mark.parametrize("n", [500, 30_000])
def test_a_lasso_beside_timestamps(n, is_whole, unit, rng):
    x, start = rng.normal(size=n), 1.7e9 + rng.uniform(0, 3e7, n)
    times = np.c_[start, rng.lognormal(8, 1, n)]
    start, duration = (times.round() if is_whole else times).T * unit
    X, y = np.c_[x, start, start + duration, duration], x + rng.normal(size=n)
    model = SketchedQuantileRegressor(alpha=1e-3, eps=0, random_state=0).fit(X, y)
    assert model.objective_ <= median_loss(X, y, [1, 0, 0, 0], alpha=1e-3)
    assert (model.rank_, round(model.coef_[0])) == (4, 1)


def test_ridge_beside_a_total():
    rng, n = default_rng(2), 30_000
    X = np.round(rng.lognormal(20, 2, (n, 4)))
    X = np.c_[X, X[:, 0] + X[:, 1]]
    y = X[:, 0] * np.exp(-20) + rng.normal(size=n)
    model = SketchedLpRegressor(2, alpha=1e-8, eps=0, random_state=0).fit(X, y)
    assert model.objective_ <= 173.3


@pytest.mark.parametrize("n", [501, 20_001])
@pytest.mark.parametrize("alpha", [1e3, 1e20, 1e300])
def test_an_overwhelming_penalty_leaves_the_quantile_of_y(alpha, n, rng):
    X = rng.normal(size=(n, 2))
    y = X @ [1, 2] + rng.normal(size=n)
    model = SketchedQuantileRegressor(0.8, alpha=alpha, eps=0, random_state=0).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(np.quantile(y, 0.8, method="inverted_cdf"))


@pytest.mark.parametrize("loss", [1, 1.5, 2, ("quantile", 0.8)], ids=str)
@pytest.mark.parametrize("alpha", [1e-300, 1e-40, 1e-18])
@pytest.mark.parametrize("n", [200, 8_000])
def test_a_vanishing_penalty_changes_nothing(n, alpha, loss, tall):
    X, y = tall[0][:n], tall[1][:n]
    X = np.c_[X, X[:, 0] + X[:, 1], np.eye(3)[np.arange(n) % 3]]
    plain, penalised = (make_model(loss, alpha=a, eps=0).fit(X, y) for a in (0, alpha))
    assert penalised.objective_ == pytest.approx(plain.objective_, rel=1e-9)
    assert np.abs(penalised.coef_).max() < 1e5


@pytest.mark.parametrize("seed", range(3))
def test_powers_of_the_year_warn_and_have_their_objective(seed):
    rng, n = default_rng(5), 40_000
    year = rng.uniform(1990, 2020, n)
    X = pd.DataFrame(year[:, None] ** np.arange(1, 9)).add_prefix("year")
    y = np.sin(8 * (year - 1990) / 30) + 0.1 * rng.normal(size=n)
    with pytest.warns(ConvergenceWarning, match=r"'year\d'.*Centre these columns"):
        model = SketchedQuantileRegressor(eps=0, random_state=seed).fit(X, y)
    attained = median_loss(X.to_numpy(), y, model.coef_, model.intercept_)
    assert model.objective_ == pytest.approx(attained, rel=1e-12)
    assert np.abs(y - model.predict(X)).mean() / 2 == pytest.approx(attained, rel=1e-12)
    assert attained < 0.05
    assert model.gap_ == pytest.approx(model.objective_ / model.lower_bound_ - 1)


def test_two_clocks_keep_their_difference():
    rng, n = default_rng(7), 60_000
    sent, delay = 1.7e18 + np.sort(rng.uniform(0, 3e16, n)), rng.lognormal(11, 1, n)
    X, y = np.c_[sent, sent + delay, rng.normal(size=n)], delay / 1e5 + rng.normal(size=n)
    for seed in range(10):
        model = SketchedQuantileRegressor(random_state=seed).fit(X, y)
        assert model.rank_ == 4
        assert model.lower_bound_ <= median_loss(X, y, [-1e-5, 1e-5, 0])


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n", [50, 20_000])
def test_rank_is_decided_row_by_row(n, kind, rng):
    X, y = rng.standard_normal((n, 3)), rng.standard_normal(n)
    X[0] = 1e11
    twin = X[:, 0].copy()
    assert make_model(1).fit(kind(np.c_[X, 0.1 * twin]), y).rank_ == 4
    twin[n // 3] *= 1 + 1e-9
    assert make_model(1).fit(kind(np.c_[X, twin]), y).rank_ == 5


def test_a_standardised_total_gets_sane_coefficients(rng):
    parts = rng.normal(100, 10, (5_000, 2))
    X = StandardScaler().fit_transform(np.c_[parts, parts.sum(axis=1)])
    model = make_model(1).fit(X, X[:, 0] + rng.standard_normal(5_000))
    assert np.abs(model.coef_).max() < 3


def test_a_gap_that_rounding_causes_is_reported(rng):
    X = rng.standard_normal((60, 3))
    y = 1e13 + X.sum(axis=1) + rng.standard_normal(60)
    with pytest.warns(ConvergenceWarning, match="Centre y"):
        model = make_model(2, eps=0).fit(X, y)
    centred = make_model(2, eps=0).fit(X, y - 1e13)
    assert model.gap_ == pytest.approx(
        model.objective_ / centred.objective_ - 1, rel=0.01
    )
    assert_allclose(model.coef_, centred.coef_)


@pytest.mark.parametrize("how", ["partial_fit", "sample", "sketch"])
def test_a_fit_that_proves_nothing_notices_a_spoilt_solution(how, rng):
    """No float64 intercept near 1e15 is close enough, beside this little noise."""
    X = 1e15 + rng.integers(0, 1_000, (20_000, 1))
    y = 0.37 * (X[:, 0] - 1e15) + 0.031 + rng.normal(0, 1e-4, len(X))
    model = make_model(2 if how == "sketch" else 1, certify=how == "partial_fit")
    with pytest.warns(ConvergenceWarning, match="worse than its own sample.*Centre"):
        (model.partial_fit if how == "partial_fit" else model.fit)(X, y)
    assert np.abs(y - model.predict(X)).mean() > 2e-4
