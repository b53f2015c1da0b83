"""The path of penalties, and cross-validation along it."""

import pickle

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
import workloads
from numpy.testing import assert_allclose, assert_array_equal
from oracles import objective, optimum
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GroupKFold

from sklearn_lpsketch import (
    SketchedQuantileRegressor,
    SketchedQuantileRegressorCV,
    quantile_path,
)


@pytest.mark.parametrize("shape", [(200, 12), (200, 60), (40, 90), (3_000, 45)], ids=str)
def test_each_fit_is_the_optimum(shape, rng):
    X, y = workloads.few_effects(*shape)
    weight, loss = rng.integers(1, 3, len(y)), ("quantile", 0.7)
    path = quantile_path(X, y, quantile=0.7, alphas=12, sample_weight=weight)
    assert path.coefs.shape == (shape[1], 12)
    assert path.alphas[-1] / path.alphas[0] == pytest.approx(
        0.01 if len(y) < 90 else 0.001
    )
    assert path.gaps.max() <= 1e-9
    for k in (0, 2, 6, 11):
        coef, alpha = path.coefs[:, k], path.alphas[k]
        attained = objective(loss, y - X @ coef - path.intercepts[k], weight, coef, alpha)
        assert attained == pytest.approx(optimum(loss, X, y, weight, alpha)[0], rel=1e-8)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("width", [1, 12, 60])
@pytest.mark.parametrize("step", [1e-9, 3], ids=["distinct", "tied"])
def test_the_grid_starts_at_the_least_alpha_that_zeroes_every_slope(
    step, width, intercept
):
    X, y = workloads.few_effects(400, width)
    y = step * np.round(2 * y / step) if width == 1 else step * np.round(y / step)
    path = quantile_path(X, y, alphas=1, fit_intercept=intercept)
    assert not path.coefs.any()
    below = optimum(("quantile", 0.5), X, y, None, 0.998 * path.alphas[0], intercept)[1]
    assert np.abs(below[int(intercept) :]).max() > 1e-6


def test_given_alphas_are_sorted_and_a_list_adds_an_axis():
    X, y = workloads.few_effects(200, 12)
    path = quantile_path(X, y, quantile=[0.2, 0.5], alphas=[0, 0.1, 0.01])
    assert_array_equal(path.alphas, [0.1, 0.01, 0])
    assert_allclose(
        path.coefs[1], quantile_path(X, y, alphas=path.alphas).coefs, atol=1e-9
    )
    assert_array_equal(pickle.loads(pickle.dumps(path)).coefs, path.coefs)


def test_a_target_that_no_column_explains(rng):
    path = quantile_path(rng.random((50, 3)), np.full(50, 2.0), alphas=3)
    assert not path.coefs.any()
    assert_allclose(path.intercepts, 2)


@pytest.mark.parametrize("alphas", [0, [], [-1], "many", 0.1, [[1.0]]], ids=str)
def test_bad_alphas(alphas, tall):
    with pytest.raises(ValueError, match="alphas"):
        quantile_path(*tall, alphas=alphas)


def test_cross_validation_against_scikit_learn(rng):
    X, y = workloads.few_effects(150, 14)
    weight, groups, alphas = rng.random(150), np.arange(150) // 10, [0.3, 0.02, 0.001]
    model = SketchedQuantileRegressorCV(0.7, alphas=alphas, cv=GroupKFold(3))
    model.fit(X, y, weight, groups=groups)
    losses = np.empty((3, 3))
    for fold, (train, test) in enumerate(GroupKFold(3).split(X, y, groups)):
        for k, alpha in enumerate(alphas):
            # Its mean loss is over the rows' count or weights, depending on the version.
            own = weight[train] / weight[train].mean()
            fit = QuantileRegressor(quantile=0.7, alpha=alpha).fit(
                X[train], y[train], own
            )
            losses[k, fold] = mean_pinball_loss(
                y[test], fit.predict(X[test]), sample_weight=weight[test], alpha=0.7
            )
    assert_allclose(model.loss_path_, losses, rtol=1e-6)
    assert model.alpha_ == alphas[losses.mean(axis=1).argmin()]
    last = SketchedQuantileRegressor(0.7, alpha=model.alpha_).fit(X, y, weight)
    assert_allclose(model.predict(X), last.predict(X), atol=1e-9)


def test_cross_validation_of_tables_and_dask(capsys):
    X, y = workloads.few_effects(200, 12)
    options = {"quantile": [0.3, 0.6], "alphas": 3, "cv": 2}
    table = pd.DataFrame(X).add_prefix("x")
    model = SketchedQuantileRegressorCV(**options, verbose=1).fit(table, y)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 3
    assert any(line.endswith("fold 2 of 2: 3 of 3 penalties fitted") for line in lines)
    assert list(model.feature_names_in_) == list(table)
    lazy = SketchedQuantileRegressorCV(**options).fit(da.from_array(X, (100, -1)), y)
    assert_allclose(lazy.loss_path_, model.loss_path_, rtol=1e-6)


def test_cross_validation_reports_to_callbacks(capsys):
    callback = pytest.importorskip("sklearn.callback")
    model = SketchedQuantileRegressorCV(alphas=3, cv=2).set_callbacks(
        callback.ProgressBar()
    )
    model.fit(*workloads.few_effects(100, 11))
    assert "100%" in capsys.readouterr().out


def test_a_failed_search_changes_nothing():
    X, y = workloads.few_effects(100, 11)
    model = SketchedQuantileRegressorCV(alphas=2, cv=2).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="weights are not all zero"):
        model.fit(X[:, 1:], y, np.arange(100) < 50)
    assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_folds_run_on_joblibs_back_ends(backend, capsys):
    X, y = workloads.few_effects(200, 12)
    model = SketchedQuantileRegressorCV(alphas=3, cv=3, n_jobs=1, random_state=0)
    expected = model.fit(X, y).loss_path_
    with joblib.parallel_config(backend, n_jobs=2, verbose=1):
        model.set_params(n_jobs=None, verbose=1).fit(X, y)
    assert_allclose(model.loss_path_, expected, rtol=1e-12)
    printed = capsys.readouterr()
    assert f"{backend.title()}Backend with 2" in printed.out + printed.err
    assert printed.out.count("3 of 3 penalties") == 3
