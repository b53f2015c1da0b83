"""The simplex route, against HiGHS. What it cannot prove goes to the other routes."""

import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import workloads
from hard_problems import CASES
from numpy.testing import assert_allclose, assert_array_equal
from oracles import assert_certified, make_model, objective, optimum

from sklearn_lpsketch import quantile_path
from sklearn_lpsketch._routes import table
from sklearn_lpsketch._routes.simplex import search as simplex

LOSS = ("quantile", 0.3)


@pytest.fixture
def only_simplex(monkeypatch):
    """Make the other routes fail, so that a result must come from this one."""
    monkeypatch.setattr(table, "ROUTES", [r for r in table.ROUTES if r.name == "simplex"])
    monkeypatch.setattr(table, "take_lasso_route", None)


@pytest.mark.parametrize(("n", "loss"), [(60, 1), (2_500, ("quantile", 0.9))], ids=str)
@pytest.mark.parametrize("make", CASES)
def test_hard_data(make, n, loss, rng):
    case = make(rng, n)
    best = optimum(loss, *(case.plain or (case.X, case.y)), case.weight)[0]
    rounding = objective(loss, np.resize([1e-12, -1e-12], n), case.weight)
    model = make_model(loss).fit(case.X, case.y, case.weight)
    assert_certified(model, best, case.rtol, rounding)
    attained = objective(loss, case.y - model.predict(case.X), case.weight)
    assert model.objective_ == pytest.approx(attained, rel=10 * case.rtol, abs=rounding)


@pytest.mark.usefixtures("only_simplex")
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("alpha", [0, 0.02])
@pytest.mark.parametrize("shape", [(7, 2), (400, 30), (5_000, 4)], ids=str)
def test_weights_and_long_rows(shape, alpha, intercept, rng):
    X, y = workloads.leverage(*shape)
    weight = rng.random(len(y)) * (np.arange(len(y)) % 5 > 0)
    model = make_model(LOSS, alpha=alpha, fit_intercept=intercept).fit(X, y, weight)
    assert model.gap_ <= 1e-9
    assert model.rank_ == shape[1] + intercept
    best = optimum(LOSS, X, y, weight, alpha, intercept)[1]
    assert_allclose(model.coef_, best[int(intercept) :], atol=1e-7)


@pytest.mark.usefixtures("only_simplex")
@pytest.mark.parametrize(
    "store",
    [np.asfortranarray, np.float32, sp.csr_array, pd.DataFrame, da.from_array],
)
def test_any_storage_and_several_targets(store, tall):
    X, y = tall[0].astype(np.float32).astype(float), np.c_[tall[1], 5 - tall[1] ** 3]
    model = make_model(1).fit(store(X), y)
    for coef, target in zip(model.coef_, y.T, strict=True):
        assert_allclose(coef, make_model(1).fit(X, target).coef_, rtol=1e-12)


def path_data(kind, rng):
    X, y = workloads.few_effects(
        *{"tall": (3_000, 12), "wide": (40, 150)}.get(kind, (900, 30))
    )
    if kind == "counts":
        y = np.maximum(np.round(y / 3), 0)
    elif kind == "dummies":
        X, y = workloads.onehot(900, (20, 8, 3))
    elif kind == "duplicates":
        X[:, 20:], X[:, 19] = X[:, :10], 0
    elif kind == "scales":
        X *= 10.0 ** rng.integers(-2, 2, 30)
    return X, y


@pytest.mark.usefixtures("only_simplex")
@pytest.mark.parametrize(
    "kind", ["tall", "wide", "counts", "dummies", "duplicates", "scales"]
)
def test_a_path(kind, rng, monkeypatch):
    """Limits are lowered, so that working sets and copies of columns are used."""
    monkeypatch.setattr(simplex, "_LEAST_ROWS", 20)
    monkeypatch.setattr("sklearn_lpsketch._routes.simplex.active_columns._FEW_ENTRIES", 0)
    X, y = path_data(kind, rng)
    weight = rng.integers(0, 3, len(y))
    alphas = np.geomspace(1, 1e-3, 11)
    found = quantile_path(X, y, quantile=LOSS[1], alphas=alphas, sample_weight=weight)
    assert found.gaps.max() <= 1e-9
    for k in (0, 4, 7, 10):
        coef = found.coefs[:, k]
        attained = objective(
            LOSS, y - X @ coef - found.intercepts[k], weight, coef, alphas[k]
        )
        assert attained == pytest.approx(
            optimum(LOSS, X, y, weight, alphas[k])[0], rel=1e-8
        )
    assert not found.coefs[np.abs(found.coefs) < 1e-10].any()


def test_a_path_too_large_to_pivot_is_finished_by_interior_points(monkeypatch):
    X, y = workloads.few_effects(201, 60)
    expected = quantile_path(X, y, alphas=8)
    monkeypatch.setattr(simplex, "_MAX_ENTRIES", 201 * 30)
    assert_allclose(quantile_path(X, y, alphas=8).coefs, expected.coefs, atol=1e-8)


def test_equal_columns_share_a_lasso_slope_as_on_the_other_routes():
    X, y = workloads.few_effects(200, 10)
    coef = make_model(LOSS, alpha=0.01).fit(np.c_[X, X[:, 0]], y).coef_
    assert coef[0] == pytest.approx(coef[-1])


@pytest.mark.parametrize("alpha", [0, 0.05])
@pytest.mark.parametrize(
    "part", ["coef", "residual", "dual", "correlation", "basis", "size"]
)
def test_a_wrong_vertex_is_never_returned(part, alpha, monkeypatch, rng):
    X, y = workloads.few_effects(200, 15)
    best, solve = optimum(LOSS, X, y, alpha=alpha)[0], simplex.SimplexSearch.solve

    def spoilt(search, strength, guess):
        found = solve(search, 2 * strength + 5, guess)
        if part == "basis":
            return replace(found, basis=replace(found.basis, rows=found.basis.rows // 2))
        values = getattr(found, part)
        return replace(found, **{part: values * rng.lognormal(0, 0.1, len(values))})

    monkeypatch.setattr(simplex.SimplexSearch, "solve", spoilt)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = make_model(LOSS, alpha=alpha).fit(X, y)
    assert_certified(model, best)
    assert model.objective_ == pytest.approx(best, rel=1e-9)


@pytest.mark.usefixtures("only_simplex")
def test_the_input_is_left_alone(tall):
    X, y = (each[:500].copy() for each in tall)
    make_model(1, fit_intercept=False).fit(X, y)
    assert_array_equal(X, tall[0][:500])
    assert_array_equal(y, tall[1][:500])


@pytest.mark.parametrize(("alpha", "is_left"), [(1e-4, True), (0.02, False)])
def test_a_large_lasso_that_needs_most_columns_is_left_to_interior_points(
    alpha, is_left, monkeypatch
):
    X, y = workloads.few_effects(600, 250)
    by_pivots = make_model(LOSS, alpha=alpha).fit(X, y)
    monkeypatch.setattr(simplex, "_LARGE_ENTRIES", 0)
    model = make_model(LOSS, alpha=alpha).fit(X, y)
    assert (model.route_ != "simplex") == is_left
    assert model.gap_ <= 1e-9
    assert_allclose(model.coef_, by_pivots.coef_, atol=1e-8)
