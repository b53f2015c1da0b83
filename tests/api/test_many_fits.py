"""`fit_by_group` and `fit_rolling`, against HiGHS on each group's own rows."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import objective, optimum

from sklearn_lpsketch import SketchedQuantileRegressor, fit_by_group, fit_rolling
from sklearn_lpsketch._fit import many

N_GROUPS = 6


def table(kind, rng, n=240):
    X, groups = rng.standard_normal((n, 3)), rng.integers(N_GROUPS, size=n)
    y = X.sum(axis=1) + groups + rng.standard_t(3, n)
    return *{
        "plain": (X, y),
        "tied y": (X, y.round()),
        "repeated rows": (1.0 * (X > 0), 1.0 * (y > 3)),
        "mostly zero": (X, np.maximum(y - 6, 0)),
        "constant columns": (np.c_[groups + 1, X, groups % 2 * X[:, 0] ** 2], y),
        "constant y": (X, 1.1 * groups),
        "perfect": (X, X.sum(axis=1)),
        "collinear": (np.c_[X, X[:, 0] > 0, X[:, 0] <= 0, 2 * X[:, 1]], y),
    }[kind], groups


COMMON = ["plain", "tied y", "repeated rows", "mostly zero", "constant columns"]
COMMON += ["constant y", "perfect", "collinear"]


def assert_optimal(fits, k, X, y, weight=None, intercept=True):
    loss = "quantile", fits.quantile
    attained = objective(loss, y - X @ fits.coef[k] - fits.intercept[k], weight)
    best = optimum(loss, X, y, weight, intercept=intercept)[0]
    assert fits.n_rows[k] == len(y)
    assert fits.gap[k] <= 1e-9
    assert fits.objective[k] == pytest.approx(attained, rel=1e-9, abs=1e-13)
    assert attained == pytest.approx(best, rel=1e-7, abs=1e-9)


@pytest.fixture
def no_ordinary_fit(monkeypatch):
    monkeypatch.setattr(many, "fit_linear_models", None)


@pytest.mark.parametrize(("level", "is_weighted"), [(0.5, False), (0.9, True)])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", COMMON)
def test_groups_against_highs(kind, intercept, level, is_weighted, rng):
    X, y, groups = table(kind, rng)
    weight = rng.integers(0, 4, len(y)) if is_weighted else np.ones(len(y))
    options = {"quantile": level, "sample_weight": weight, "fit_intercept": intercept}
    fits = fit_by_group(X, y, groups, **options)
    for k in range(N_GROUPS):
        own = groups == k
        assert_optimal(fits, k, X[own], y[own], weight[own], intercept)


@pytest.mark.usefixtures("no_ordinary_fit")
@pytest.mark.parametrize("kind", COMMON)
def test_common_hazards_stay_in_the_batch(kind, rng):
    X, y, groups = table(kind, rng)
    assert fit_by_group(X, y, groups, quantile=[0.1, 0.5]).gap.max() <= 1e-9


@pytest.mark.usefixtures("no_ordinary_fit")
@pytest.mark.parametrize("step", [1, 7, 45])
@pytest.mark.parametrize("kind", ["plain", "tied y", "repeated rows", "collinear"])
def test_windows_against_highs(kind, step, rng):
    X, y, _ = table(kind, rng, 30 + 11 * step + step // 2)
    fits = fit_rolling(X, y, 30, step=step, quantile=0.3)
    assert_array_equal(fits.labels, 29 + step * np.arange(12))
    for k, last in enumerate(fits.labels):
        assert_optimal(fits, k, X[last - 29 : last + 1], y[last - 29 : last + 1])


def dummies(rng, n_rows, n_levels):
    return np.eye(n_levels)[rng.integers(n_levels, size=n_rows)]


COLLINEAR = {
    "every level": lambda rng, Z: np.c_[
        dummies(rng, len(Z), 5), Z, dummies(rng, len(Z), 3)
    ],
    "a missing first level": lambda rng, Z: np.c_[Z, dummies(rng, len(Z), 20)[:, 1:]],
    "a total": lambda rng, Z: np.c_[Z + 7, (Z + 7).sum(axis=1)],
    "two units": lambda rng, Z: np.c_[Z, 1.8 * Z[:, 0] + 32],
    "shares": lambda rng, Z: rng.dirichlet(np.ones(4), len(Z)),
}


@pytest.mark.usefixtures("no_ordinary_fit")
@pytest.mark.parametrize("noise", [1, 0])
@pytest.mark.parametrize("n_rows", [12, 30])
@pytest.mark.parametrize("kind", COLLINEAR)
def test_collinear_groups_get_the_shortest_slopes(kind, n_rows, noise, rng):
    groups = np.arange(10 * n_rows) % 10
    X = COLLINEAR[kind](rng, rng.standard_normal((len(groups), 2)))
    y = X @ rng.standard_normal(X.shape[1]) + noise * rng.standard_t(3, len(X))
    fits = fit_by_group(X, y, groups, quantile=0.3)
    for k in range(10):
        own = X[groups == k]
        assert_optimal(fits, k, own, y[groups == k])
        null = scipy.linalg.null_space(own - own.mean(axis=0), rcond=1e-10)
        assert_allclose(fits.coef[k] @ null, 0, atol=1e-9)


def test_groups_of_any_size_match_the_estimator(rng, monkeypatch):
    monkeypatch.setattr(many, "_MAX_ENTRIES", 1_000)
    groups = rng.permutation(np.repeat(np.arange(7), [1, 2, 3, 4, 700, 51, 5]))
    X, y = rng.standard_normal((len(groups), 3)), rng.standard_normal(len(groups))
    X[groups == 5, 1] = 7.0
    fits = fit_by_group(X, y, groups, quantile=0.37)
    for k in range(7):
        own = groups == k
        model = SketchedQuantileRegressor(0.37, eps=0).fit(X[own], y[own])
        assert_allclose(fits.coef[k], model.coef_, atol=1e-9)
        assert fits.intercept[k] == pytest.approx(model.intercept_, abs=1e-8)


def test_each_group_has_its_own_units(rng):
    X, y, groups = table("plain", rng)
    plain = fit_by_group(X, y, groups, quantile=0.37)
    unit = 10.0 ** np.array([-250, -100, 0, 30, 100, 250])
    weighted = fit_by_group(X, y, groups, quantile=0.37, sample_weight=unit[groups])
    scaled = fit_by_group(X, y * unit[groups], groups, quantile=0.37)
    shifted = fit_by_group(X + 1e7, y, groups, quantile=0.37)
    assert_allclose(weighted.objective, plain.objective)
    assert_allclose(scaled.objective / unit, plain.objective)
    for coef in (weighted.coef, scaled.coef / unit[:, None], shifted.coef):
        assert_allclose(coef, plain.coef, rtol=1e-6)


@pytest.mark.parametrize(
    "store",
    [sp.csr_array, pd.DataFrame, pl.DataFrame, lambda X: da.from_array(X, (70, -1))],
)
def test_containers_threads_and_batches_change_nothing(store, rng, monkeypatch):
    X, y, groups = table("plain", rng)
    wanted = fit_by_group(X, y, groups, n_jobs=1)
    monkeypatch.setattr(many, "_BATCH_ENTRIES", 300)
    found = fit_by_group(store(X), y, groups, n_jobs=3)
    assert_allclose(found.coef, wanted.coef, rtol=1e-10)
    predicted = np.sum(X * wanted.coef[groups], axis=1) + wanted.intercept[groups]
    assert_allclose(found.predict(store(X), groups), predicted)


def test_labels_of_several_columns_and_a_list_of_quantiles(rng):
    X, y, groups = table("plain", rng)
    X = pd.DataFrame(X, columns=["price", "gap", "día"])
    shop, year = np.array(["b", "a", "é"])[groups % 3], 2020 + groups // 3
    labels = pd.DataFrame({"shop": shop, "year": year})
    fits = pickle.loads(pickle.dumps(fit_by_group(X, y, labels, quantile=[0.9, 0.1])))
    assert fits.labels.tolist() == [[s, t] for s in "abé" for t in (2020, 2021)]
    frame, own = fits.to_frame(), groups == 3
    assert frame.index.names == ["shop", "year", "quantile"]
    assert list(frame) == ["intercept", *X, "n_rows", "objective", "gap"]
    model = SketchedQuantileRegressor([0.9, 0.1], eps=0).fit(X[own], y[own])
    assert_allclose(frame.loc[("b", 2021, 0.1)].iloc[1:4], model.coef_[1])
    assert_allclose(fits.predict(X, labels)[own], model.predict(X[own]))
    for same in (pl.DataFrame({"shop": shop, "year": year}), [shop, year]):
        assert_array_equal(fit_by_group(X, y, same, quantile=[0.9, 0.1]).coef, fits.coef)


def test_a_window_has_its_last_rows_index(rng):
    days = pd.date_range("2024-01-01", periods=9, name="day")
    X = pd.DataFrame(rng.standard_normal((9, 1)), days)
    fits = fit_rolling(X, 2 * X[0], 5, step=2)
    assert fits.to_frame().index.equals(days[4::2])
    assert_allclose(fits.predict(X.iloc[4::2], days[4::2]), 2 * X[0].iloc[4::2])


def test_times_that_differ_by_nanoseconds_are_different_labels():
    ticks = np.datetime64("2024-01-01", "ns") + np.arange(4)
    X, y = np.ones((6, 1)), [1.0, 1, 2, 2, 3, 3]
    fits = fit_by_group(X, y, ticks[:3].repeat(2))
    assert_allclose(fits.predict(X[:3], ticks[2::-1]), [3, 2, 1])
    assert_allclose(fits.predict(X[:1], ticks[:1].astype("M8[D]")), [1])
    with pytest.raises(ValueError, match="label"):
        fits.predict(X[:1], ticks[3:])


def test_durations_in_months_are_labels():
    ages = np.arange(3).astype("m8[M]")
    fits = fit_by_group(np.ones((6, 1)), [1.0, 1, 2, 2, 3, 3], ages.repeat(2))
    assert_allclose(fits.predict(np.ones((3, 1)), ages[::-1]), [3, 2, 1])


def test_a_group_with_no_weight_gets_nan_and_one_warning(rng):
    X, y, groups = table("plain", rng)
    with pytest.warns(UserWarning, match="2 of the groups have no weight") as caught:
        fits = fit_by_group(X, y, groups, sample_weight=1.0 * (groups % 3 > 0))
    assert len(caught) == 1
    for values in (fits.coef[:, 0], fits.intercept, fits.objective, fits.gap):
        assert_array_equal(np.isnan(values), np.arange(N_GROUPS) % 3 == 0)


def test_progress(rng, capsys, monkeypatch):
    monkeypatch.setattr(many, "_BATCH_ENTRIES", 300)
    fit_rolling(*table("plain", rng)[:2], 41, verbose=1)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 10
    assert lines[-1].endswith("200 of 200 windows fitted")


X4, Y4 = pd.DataFrame({"x": [0.0, 1, 2, 4]}), [0.0, 1, 3, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_by_group(X4, Y4, ["a", None, "a", "b"]), "missing labels"),
        (lambda: fit_by_group(X4, Y4, np.array([1, np.nan, 1, 2])), "missing labels"),
        (lambda: fit_by_group(X4, Y4, pd.array([1, None, 1, 2])), "missing labels"),
        (lambda: fit_by_group(X4, Y4, [1, 2]), "groups"),
        (lambda: fit_by_group(X4, Y4, X4["x"][::-1]), "another order"),
        (lambda: fit_by_group(X4, [0, np.nan, 1, 2], [1] * 4), "NaN"),
        (lambda: fit_by_group(X4, np.eye(4), [1] * 4), "1-D"),
        (lambda: fit_by_group(X4, Y4, [1] * 4, quantile=1.5), "quantile"),
        (lambda: fit_by_group(X4, Y4, [1] * 4).predict(X4, [1, 1, 1, 3]), "label 3"),
        (lambda: fit_rolling(X4, Y4, 4).predict(np.eye(4), [3] * 4), "4 columns"),
        (lambda: fit_rolling(X4, Y4, 5), "only 4 rows"),
        (lambda: fit_rolling(X4, Y4, 0), "window"),
        (lambda: fit_rolling(X4, Y4, 2, step=0), "step"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
