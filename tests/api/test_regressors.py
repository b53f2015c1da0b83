"""The regressors' arguments and outputs, and their place in scikit-learn."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
import workloads
from numpy.testing import assert_allclose, assert_array_equal
from oracles import assert_certified, make_model, objective, optimum
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
from sklearn.metrics import d2_pinball_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor
from sklearn_lpsketch._fit import linear_models
from sklearn_lpsketch._kernels import NAME


def test_grid_search_in_processes_and_pickling(tall):
    pipeline = make_pipeline(StandardScaler(), SketchedLpRegressor(random_state=0))
    grid = {"sketchedlpregressor__p": [1, 1.5, 2], "sketchedlpregressor__eps": [0.1, 0]}
    pipeline.set_params(sketchedlpregressor__sample_size=300)
    search = GridSearchCV(pipeline, grid, n_jobs=2, cv=2, error_score="raise").fit(*tall)
    assert search.cv_results_["mean_test_score"].min() > 0.5
    assert_array_equal(
        pickle.loads(pickle.dumps(search)).predict(tall[0]), search.predict(tall[0])
    )


@pytest.mark.parametrize("p", [1, 1.5])
@pytest.mark.parametrize("conditioning", ["qr", "rounding"])
@pytest.mark.parametrize("n_rounds", [1, 2])
def test_every_way_of_conditioning(n_rounds, conditioning, p):
    X, y = workloads.leverage(3_000, 4)
    model = make_model(p, conditioning=conditioning, n_rounds=n_rounds, sample_size=300)
    assert_certified(model.fit(X, y), optimum(p, X, y)[0])


@pytest.mark.parametrize("size", [100, "auto"])
@pytest.mark.parametrize("alpha", [0, 0.02, 5.0])
@pytest.mark.parametrize("quantile", [0.001, 0.25, 0.5, 0.999])
def test_against_scikit_learn(quantile, alpha, size, tall, rng):
    X, y, weight = tall[0][:600], tall[1][:600], rng.random(600)
    theirs = QuantileRegressor(quantile=quantile, alpha=alpha).fit(X, y, weight)
    ours = make_model(("q", quantile), alpha=alpha, eps=0, sample_size=size).fit(
        X, y, weight
    )
    residual = y - theirs.predict(X)
    assert_certified(
        ours, objective(("q", quantile), residual, weight, theirs.coef_, alpha)
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("eps", [0.01, 0])
@pytest.mark.parametrize("loss", [1, ("quantile", 0.7)], ids=str)
@pytest.mark.parametrize("n", [15, 400, 4_000])
def test_a_penalty_gives_exact_zeros(n, loss, eps, rng):
    X = rng.standard_normal((n, 20)) * np.logspace(-1, 1, 20)
    y = X[:, 8:12].sum(axis=1) + rng.standard_normal(n)
    best, coef = optimum(loss, X, y, alpha=0.1)
    model = make_model(loss, alpha=0.1, eps=eps, sample_size=500).fit(X, y)
    assert_certified(model, best)
    assert_array_equal(model.coef_ == 0, np.abs(coef[1:]) < 1e-12)
    assert 0 < np.count_nonzero(model.coef_) < 20


@pytest.mark.parametrize("n", [50, 8_000])
@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_least_squares_and_ridge(kind, n, tall, rng):
    X, y, weight = tall[0][:n], tall[1][:n], rng.random(n)
    for alpha, theirs in [(0, LinearRegression()), (0.3, Ridge(0.3 * weight.sum()))]:
        ours = SketchedLpRegressor(2, alpha=alpha).fit(kind(X), y, weight)
        assert_allclose(ours.coef_, theirs.fit(X, y, weight).coef_, atol=1e-10)
        assert ours.intercept_ == pytest.approx(theirs.intercept_)


@pytest.mark.parametrize("loss", [1, 1.5, 2, ("quantile", 0.2)], ids=str)
@pytest.mark.parametrize("n", [80, 8_000])
def test_several_targets(n, loss, tall):
    X, Y = tall[0][:n], np.c_[tall[1], 1e6 * tall[1][::-1] + 1e9, tall[0][:, 0]][:n]
    model = make_model(loss, eps=0).fit(X, Y)
    assert model.predict(X).shape == Y.shape
    for k, y in enumerate(Y.T):
        alone = make_model(loss, eps=0).fit(X, y)
        assert_allclose(model.predict(X)[:, k], alone.predict(X), rtol=1e-7, atol=1e-5)
        assert model.lower_bound_[k] == pytest.approx(
            alone.lower_bound_, abs=1e-9, rel=1e-8
        )
    assert make_model(loss).fit(X, Y[:, :1]).coef_.shape == (1, 4)


@pytest.mark.parametrize("eps", [0.01, 0])
def test_a_list_of_quantiles(eps, tall):
    X, y = tall[0][:2_000], tall[1][:2_000]
    levels = [0.9, 0.1, 0.5, 0.52]
    model = SketchedQuantileRegressor(
        levels, eps=eps, sample_size=200, random_state=0
    ).fit(X, y)
    best = np.array([optimum(("q", level), X, y)[0] for level in levels])
    assert np.all(model.lower_bound_ <= best * (1 + 1e-12))
    assert np.all(model.objective_ <= best * (1 + max(eps, 1e-9)))

    far = 1_000 * X
    raw = model.predict(far, rearrange=False)
    assert_allclose(raw, far @ model.coef_.T + model.intercept_)
    assert np.any(raw[:, 2] > raw[:, 3])
    assert_allclose(model.predict(far)[:, [1, 2, 3, 0]], np.sort(raw, axis=1))

    scores = [
        d2_pinball_score(y, model.predict(X)[:, k], alpha=q) for k, q in enumerate(levels)
    ]
    assert model.score(X, y) == pytest.approx(np.mean(scores))
    assert_allclose((y[:, None] < model.predict(X)).mean(axis=0), levels, atol=0.03)


UNCERTIFIED = {
    "leverage": lambda: workloads.leverage(30_000, 5),
    "onehot": lambda: workloads.onehot(30_000, (10, 5)),
    "skewed": lambda: workloads.skewed(30_000, 12, growth=1.4),
}


@pytest.mark.parametrize("loss", [1, 1.5, 2, ("quantile", 0.8)], ids=str)
@pytest.mark.parametrize("name", UNCERTIFIED)
def test_the_papers_algorithm_is_usually_within_eps(name, loss):
    """At a true failure rate of 2%, 3 of 20 fail once in 140 trials."""
    X, y = UNCERTIFIED[name]()
    best = make_model(loss, eps=0).fit(X, y).lower_bound_
    fits = [
        make_model(loss, eps=0.02, certify=False, random_state=k).fit(X, y)
        for k in range(20)
    ]
    assert sum(fit.objective_ > 1.02 * best for fit in fits) <= 2
    assert fits[0].sample_size_ < len(y) / 4
    assert fits[0].objective_ == pytest.approx(objective(loss, y - fits[0].predict(X)))
    assert np.isnan([fits[0].lower_bound_, fits[0].gap_]).all()


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_sample_does_not_grow_with_n(p):
    model = make_model(p, eps=0.05, certify=False)
    sizes = {model.fit(*workloads.dense(n, 3)).sample_size_ for n in (5_000, 200_000)}
    assert len(sizes) == 1


def test_sampling_succeeds_where_a_uniform_sample_fails(rng):
    """Twenty large rows hold the slope at 1. The many small ones say that it is -1."""
    x = np.r_[np.full(20, 1e4), rng.standard_normal(50_000)][:, None]
    y = np.r_[x[:20, 0], -x[20:, 0]] + rng.standard_normal(len(x))
    best = make_model(1, eps=0).fit(x, y).objective_
    ours, uniform = [], []
    for seed in range(10):
        model = make_model(1, certify=False, sample_size=300, random_state=seed).fit(x, y)
        rows = rng.choice(len(y), 300, replace=False)
        naive = make_model(1).fit(x[rows], y[rows])
        ours.append(model.objective_ / best)
        uniform.append(objective(1, y - naive.predict(x)) / best)
    assert max(ours) < 1.05
    assert np.median(uniform) > 2


@pytest.mark.usefixtures("without_simplex")
def test_verbose_accounts_for_all_of_the_time(tall, capsys, monkeypatch):
    """With a clock that ticks at each reading, the lines must add up to the total."""
    monkeypatch.setattr("time.perf_counter", partial(next, itertools.count()))
    model = SketchedLpRegressor(verbose=1, random_state=0).fit(*tall)
    header, *lines, total, claim = capsys.readouterr().out.splitlines()
    assert ("NumPy kernels" if NAME == "numpy" else "Using compiled kernels") in header
    assert lines[0].endswith("checking the input")
    assert sum(float(line.split()[0]) for line in lines) == float(total.split()[2])
    assert sum(" s  pass " in line for line in lines) == 3 + model.n_iter_
    assert f"in {3 + model.n_iter_} passes" in total
    assert total.endswith(f"The route was {model.route_!r}.")
    assert f"1 + {model.gap_:.1e} times" in claim
    SketchedLpRegressor().fit(*tall)
    assert not capsys.readouterr().out


@pytest.mark.parametrize("kind", [SketchedLpRegressor, SketchedQuantileRegressor])
def test_progress_bar(kind, tall, capsys):
    callback = pytest.importorskip("sklearn.callback")
    kind().set_callbacks(callback.ProgressBar()).fit(*tall)
    shown = capsys.readouterr().out
    assert kind.__name__ in shown
    assert "100%" in shown


@pytest.mark.parametrize("p", [1, 1.5])
def test_a_callback_can_stop_a_fit(p, tall):
    pytest.importorskip("sklearn.callback")

    class Stop:
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...
        def on_fit_task_end(self, estimator, context):
            return context.task_name == "sample"

    model = make_model(p, eps=0, sample_size=100).set_callbacks(Stop())
    with pytest.warns(ConvergenceWarning, match="callback asked it to stop"):
        model.fit(*tall)
    assert model.n_iter_ == 1
    assert model.objective_ == pytest.approx(
        objective(p, tall[1] - model.predict(tall[0]))
    )


def test_an_integer_seed_acts_as_its_random_state(tall):
    first, other, again, given = (
        make_model(1, certify=False, eps=0.5, random_state=seed).fit(*tall).coef_
        for seed in (5, 6, 5, np.random.RandomState(5))
    )
    assert first.tolist() == again.tolist() == given.tolist() != other.tolist()


def test_a_long_list_of_quantiles_is_fitted_in_batches(rng, monkeypatch):
    X, y = rng.random((300, 2)), rng.random(300)
    model = SketchedQuantileRegressor([0.9, 0.2, 0.5, 0.7, 0.1], eps=0, warm_start=True)
    expected = clone(model).fit(X, y)
    monkeypatch.setattr(linear_models, "_MANY_QUANTILES", 2)
    for _ in range(2):
        model.fit(X, y)
        assert_allclose(model.coef_, expected.coef_, atol=1e-9)
        assert_allclose(model.lower_bound_, expected.lower_bound_, rtol=1e-8)
        assert_allclose(model.predict(X), expected.predict(X), atol=1e-9)
