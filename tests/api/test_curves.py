"""The additive regressor, on curves whose true quantiles are known."""

import pickle

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.model_selection import GridSearchCV, GroupKFold

from sklearn_lpsketch import (
    AdditiveQuantileRegressor,
    SketchedQuantileRegressor,
    pinball_scorer,
)


@pytest.fixture
def waves(rng):
    n = 3_000
    X = pd.DataFrame({"x": rng.uniform(0, 6, n), "$z^$": rng.lognormal(size=n)})
    X = X.assign(flag=rng.integers(2, size=n), one=1.0)
    return X, np.sin(X.x) - np.log(X["$z^$"]) + X.flag + 0.3 * rng.standard_normal(n)


def test_the_curves_are_near_the_true_quantiles(waves, capsys):
    (X, y), levels = waves, [0.9, 0.2]
    model = AdditiveQuantileRegressor(levels, verbose=1, random_state=0).fit(X, y)
    truth = (np.sin(X.x) - np.log(X["$z^$"]) + X.flag).to_numpy()[:, None]
    assert np.abs(model.predict(X) - truth - 0.3 * norm.ppf(levels)).mean() < 0.04
    assert model.smooth_features_.tolist() == [0, 1]
    assert (model.gap_ <= 1e-9).all() and model.score(X, y) > 0.7
    output = capsys.readouterr().out
    assert "fold 1 of 1" in output and "chose alpha" in output and "proved" in output


def test_a_strong_penalty_leaves_straight_lines(waves):
    curves = AdditiveQuantileRegressor(alpha=1e3).fit(*waves)
    lines = SketchedQuantileRegressor(eps=0).fit(*waves)
    assert_allclose(curves.predict(3 * waves[0]), lines.predict(3 * waves[0]), atol=1e-4)


@pytest.mark.parametrize("signs", [{"x": 1, "$z^$": -1, "flag": -1}, [1, -1, -1, 0]])
def test_monotone_curves_stay_so_beyond_the_data(signs, waves):
    model = AdditiveQuantileRegressor(0.3, alpha=1e-4, monotonic_cst=signs)
    model.fit(*waves)
    grid = np.linspace(-50, 100, 3_001)
    for name, sign in [("x", 1), ("$z^$", -1), ("flag", -1)]:
        rows = waves[0].iloc[np.zeros(len(grid), int)].assign(**{name: grid})
        curve = model.predict(rows)
        assert (sign * np.diff(curve, axis=0) > -1e-12).all()
        for beyond in (grid < 0, grid > waves[0][name].max()):
            assert_allclose(np.diff(curve[beyond], 2, axis=0), 0, atol=1e-9)


def test_a_curve_goes_on_along_its_tangent(rng):
    x = np.linspace(0, 2, 2_000)
    model = AdditiveQuantileRegressor(alpha=1e-6).fit(x[:, None], x**2)
    assert_allclose(model.predict([[-1.0], [1.0], [3.0]]), [0, 1, 8], atol=0.01)


def test_units_and_containers_change_nothing(waves):
    X, y = (each.to_numpy(float)[:600] for each in waves)
    model = AdditiveQuantileRegressor(alpha=1e-3)
    wanted = model.fit(X, y).predict(X)
    for kind in (sp.csr_array, da.from_array, lambda X: X * 2.0**20 + 2.0**30):
        assert_allclose(
            model.fit(kind(X), 1e6 * y).predict(kind(X)), 1e6 * wanted, atol=1
        )
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_feature_with_few_values_gets_each_ones_median(count, rng):
    x = np.repeat(np.arange(count), 101)
    y = (x - 1.0) ** 3 + rng.normal(0, 0.01, len(x))
    model = AdditiveQuantileRegressor(smooth_features=[0], alpha=1e-5).fit(x[:, None], y)
    medians = np.median(y.reshape(count, -1), axis=1)
    assert_allclose(model.predict(np.arange(count)[:, None]), medians, atol=0.01)


def test_searches_and_splitters(waves):
    X, y = waves[0][:400], waves[1][:400]
    model = AdditiveQuantileRegressor(0.7, n_knots=6, cv=GroupKFold(2))
    assert 0 < model.fit(X, y, groups=np.arange(400) % 7).alpha_ < 0.1
    search = GridSearchCV(model, {"alpha": [1e-3, 10]}, scoring=pinball_scorer, cv=2)
    assert search.fit(X, y).best_params_ == {"alpha": 1e-3}


def test_the_plot_shows_partial_dependence(waves):
    X, y = waves
    model = AdditiveQuantileRegressor(alpha=1e-3).fit(X, y)
    axes = model.plot()
    axes[0].figure.canvas.draw()  # a name that is bad TeX would fail here
    assert [panel.get_title() for panel in axes] == list(X)
    x, curve = model.plot(["x"])[0].lines[0].get_data()
    assert curve[50] == pytest.approx(model.predict(X.assign(x=x[50])).mean())
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth_features": ["age"]}, "'age', which is not one of the 4 columns"),
        ({"smooth_features": [True]}, "mask of length 1"),
        ({"smooth_features": "all"}, "smooth_features"),
        ({"monotonic_cst": [1]}, "a value for each"),
        ({"monotonic_cst": {"x": 2}}, "only -1, 0 and 1"),
        ({"n_knots": 1}, "n_knots"),
        ({"alpha": -1}, "alpha"),
        ({"quantile": 90}, "percentage"),
    ],
)
def test_bad_arguments(options, message, waves):
    model = AdditiveQuantileRegressor(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(*waves)
    assert not hasattr(model, "n_features_in_")
