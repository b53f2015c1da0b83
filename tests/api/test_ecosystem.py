"""The drop-in regressor, the scorer, and the messages that newcomers meet."""

import inspect
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from mapie.regression import ConformalizedQuantileRegressor
from numpy.testing import assert_allclose
from sklearn import config_context, linear_model
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_lpsketch as lp


@pytest.fixture
def uneven(rng):
    X = rng.random((3_001, 2))
    return X, (0.1 + 3 * X[:, 0]) * rng.standard_normal(len(X)) + X[:, 1]


def test_the_same_arguments_as_scikit_learn():
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(kind).parameters.values()]
        for kind in (lp.QuantileRegressor, linear_model.QuantileRegressor)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "store", [np.asarray, sp.csc_array, lambda X: pd.DataFrame(X).add_prefix("x")]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0, "quantile": 0.9},
        {"alpha": 0.01, "fit_intercept": False, "solver": "highs-ds"},
    ],
    ids=str,
)
def test_the_same_optimum_and_attributes(options, store, uneven, rng):
    X, y, weight = store(uneven[0][:301]), uneven[1][:301], rng.random(301)
    ours = lp.QuantileRegressor(**options).fit(X, y, weight)
    theirs = linear_model.QuantileRegressor(**options).fit(X, y, weight)
    assert {name for name in vars(theirs) if name.endswith("_")} <= set(vars(ours))
    assert_allclose(
        [*ours.coef_, ours.intercept_], [*theirs.coef_, theirs.intercept_], atol=1e-8
    )
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-8)


def test_one_target_and_one_quantile(uneven):
    X, y = uneven
    with pytest.warns(DataConversionWarning):
        assert lp.QuantileRegressor().fit(X, y[:, None]).predict(X).shape == y.shape
    with pytest.raises(ValueError, match="1d array"):
        lp.QuantileRegressor().fit(X, X)
    with pytest.raises(ValueError, match="use SketchedQuantileRegressor"):
        lp.QuantileRegressor(quantile=[0.1, 0.9]).fit(X, y)
    assert lp.summarize(lp.QuantileRegressor(alpha=0).fit(X, y), X, y).quantile == 0.5


@pytest.mark.parametrize(
    "wrap", [lambda m: m, lambda m: make_pipeline(StandardScaler(), m)]
)
def test_mapie(wrap, uneven):
    X, y = uneven

    def intervals(kind):
        model = ConformalizedQuantileRegressor(wrap(kind(alpha=0)), confidence_level=0.8)
        model.fit(X[:501], y[:501]).conformalize(X[501:2_000], y[501:2_000])
        return model.predict_interval(X[2_000:])[1][:, :, 0].T

    lower, upper = intervals(lp.QuantileRegressor)
    assert_allclose([lower, upper], intervals(linear_model.QuantileRegressor), atol=1e-7)
    assert np.mean((lower <= y[2_000:]) & (y[2_000:] <= upper)) == pytest.approx(
        0.8, abs=0.05
    )


@pytest.mark.parametrize(
    ("model", "level"),
    [
        (lp.SketchedQuantileRegressor(0.9), 0.9),
        (lp.SketchedLpRegressor(), 0.5),
        (lp.SketchedQuantileRegressorCV(0.3, alphas=2, cv=2), 0.3),
        (make_pipeline(StandardScaler(), lp.QuantileRegressor(quantile=0.2)), 0.2),
        (
            TransformedTargetRegressor(
                lp.SketchedQuantileRegressor(0.7), func=np.arcsinh, inverse_func=np.sinh
            ),
            0.7,
        ),
        (linear_model.QuantileRegressor(quantile=0.6), 0.6),
        (GradientBoostingRegressor(loss="quantile", alpha=0.8, n_estimators=2), 0.8),
        (HistGradientBoostingRegressor(loss="quantile", quantile=0.1, max_iter=2), 0.1),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_scorer_reads_the_quantile(model, level, uneven, rng):
    X, y, weight = uneven[0][:300], uneven[1][:300], rng.random(300)
    wanted = mean_pinball_loss(
        y, model.fit(X, y).predict(X), sample_weight=weight, alpha=level
    )
    assert lp.pinball_scorer(model, X, y, weight) == pytest.approx(-wanted)


def test_the_scorer_with_a_list_and_with_dask(uneven):
    X, y = uneven
    model = lp.SketchedQuantileRegressor([0.9, 0.2]).fit(X, y)
    high, low = model.predict(X).T
    wanted = mean_pinball_loss(y, high, alpha=0.9) + mean_pinball_loss(y, low, alpha=0.2)
    assert lp.pinball_scorer(model, X, y) == pytest.approx(-wanted / 2)
    assert lp.pinball_scorer(model, da.from_array(X, (1_000, 2)), y) == pytest.approx(
        -wanted / 2
    )


def test_a_search_with_the_scorer_finds_the_model_that_r2_misses(uneven):
    """The first column spreads y but leaves its mean, so R² prefers to ignore it."""
    model, grid = lp.SketchedQuantileRegressor(0.9), {"alpha": [[0, 0], [10, 0]]}
    for scoring, best in [(None, [10, 0]), (lp.pinball_scorer, [0, 0])]:
        search = GridSearchCV(model, grid, scoring=scoring, cv=3).fit(*uneven)
        assert search.best_params_["alpha"] == best
    assert lp.pinball_scorer(search, *uneven) == search.score(*uneven)


@pytest.mark.parametrize(
    "model",
    [
        lp.SketchedLpRegressor(2),
        linear_model.Ridge(),
        GradientBoostingRegressor(n_estimators=1),
    ],
    ids=str,
)
def test_the_scorer_refuses_other_models(model, uneven):
    with pytest.raises(ValueError, match="needs a model of a quantile"):
        lp.pinball_scorer(model.fit(*uneven), *uneven)


@pytest.mark.parametrize(("given", "meant"), [(50, "0.5"), ([0.5, 97.5], "0.975")])
def test_a_percentage(given, meant, uneven):
    with pytest.raises(ValueError, match=rf"did you mean {meant}\?"):
        lp.SketchedQuantileRegressor(given).fit(*uneven)


@pytest.mark.parametrize(
    "store",
    [
        list,
        np.array,
        lambda y: np.array(y, object),
        pd.Series,
        pd.DataFrame,
        pd.Categorical,
    ],
)
def test_a_text_target(store):
    with pytest.raises(ValueError, match=r"not numeric.*use a classifier") as caught:
        lp.SketchedLpRegressor().fit(np.eye(3), store(["low", "high", "low"]))
    assert "OneHotEncoder" not in str(caught.value)


def test_the_scorer_gets_weights_under_metadata_routing(uneven, rng):
    weight = rng.exponential(size=len(uneven[1])) ** 3

    def score(scorer, route=lambda model: model):
        model = route(lp.SketchedQuantileRegressor(eps=0))
        search = clone(GridSearchCV(model, {"alpha": [0]}, scoring=scorer, cv=[split]))
        return search.fit(*uneven, sample_weight=weight).best_score_

    split = np.arange(500), np.arange(500, 1_000)
    train, test = ([a[rows] for a in (*uneven, weight)] for rows in split)
    model = lp.SketchedQuantileRegressor(eps=0).fit(*train)
    predictions = model.predict(test[0])
    with config_context(enable_metadata_routing=True):
        unweighted = pickle.loads(pickle.dumps(lp.pinball_scorer))
        unweighted.set_score_request(sample_weight=False)
        for scorer, used in ((lp.pinball_scorer, test[2]), (unweighted, None)):
            found = score(scorer, lambda model: model.set_fit_request(sample_weight=True))
            expected = mean_pinball_loss(test[1], predictions, sample_weight=used)
            assert found == pytest.approx(-expected)


@pytest.mark.parametrize("asks_for_them", [False, True])
@pytest.mark.parametrize(
    "model", [lp.SketchedLpRegressor(), lp.SketchedQuantileRegressorCV(alphas=2, cv=2)]
)
def test_the_last_callback_gets_the_fit_and_the_weights(model, asks_for_them, uneven):
    pytest.importorskip("sklearn.callback")
    (X, y), weight, seen = uneven, np.abs(uneven[1]), []

    class Watch:
        def setup(self, estimator, context): ...

        def teardown(self, estimator, context): ...

        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context, *, metadata, fitted_estimator):
            if context.parent is None:
                seen.extend([metadata["sample_weight"], fitted_estimator.predict(X)])

    model = clone(model).set_callbacks(Watch())
    if asks_for_them:  # as scikit-learn does from 1.10
        model._get_manual_callback_params = lambda given: {
            "on_fit_task_end": {"sample_weight": given}
        }
    model.fit(X, y, weight)
    assert_allclose(seen, [weight, model.predict(X)])
