"""Each draw is the optimum for its weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import make_model, objective, optimum
from scipy import stats

from sklearn_lpsketch import summarize
from sklearn_lpsketch._inference import bootstrap as driver
from sklearn_lpsketch._inference import quantile_bootstrap as bootstrap
from sklearn_lpsketch._inference import smooth_bootstrap
from sklearn_lpsketch._inference.draws import Draw
from sklearn_lpsketch._inference.fitted import Units
from sklearn_lpsketch._rows.block import Block
from sklearn_lpsketch._rows.frame import Frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(kind, rng, n=9_000):
    X, noise = rng.standard_normal((n, 3)), rng.standard_t(3, n)
    if kind == "rare":
        X[:, 0] = np.arange(n) < 4
    y = X.sum(axis=1) + noise
    return ((X > 0) * 1.0, y.round()) if kind == "ties" else (X, y)


def draws_and_weights(model, X, y, monkeypatch, **options):
    """Return each draw's coefficients and weights, as the driver receives them."""
    seen = {}

    def covariance(regression, *arguments, original=driver.bootstrap_covariance):
        with monkeypatch.context() as patch:
            patch.setattr(
                np, "cov", lambda steps, **_: seen.setdefault("steps", steps).T @ steps
            )
            patch.setattr(driver, "Draw", lambda *a: seen.setdefault(a[1], Draw(*a)))
            return original(regression, *arguments)

    monkeypatch.setattr(
        "sklearn_lpsketch._inference.infer.bootstrap_covariance", covariance
    )
    summary = summarize(
        model, X, y, method="bootstrap", n_resamples=4, random_state=0, **options
    )
    block = Block(X, y[:, None], None, 0, Frame())
    weights = [draw.weight(block) for draw in seen.values() if isinstance(draw, Draw)]
    return summary.coef + seen["steps"] @ summary._mapping.T, weights


def assert_optimal(loss, X, y, coefs, weights):
    assert len(coefs) == 4
    for coef, weight in zip(coefs, weights, strict=True):
        attained = objective(loss, y - coef[0] - X @ coef[1:], weight)
        assert attained == pytest.approx(optimum(loss, X, y, weight)[0], rel=2e-9)


@pytest.mark.parametrize("kind", ["plain", "rare", "ties", "clusters"])
@pytest.mark.parametrize("loss", [("quantile", 0.8), 1.5], ids=str)
def test_each_draw_is_exact(loss, kind, rng, monkeypatch):
    X, y = table(kind, rng)
    groups = np.arange(len(y)) // 300 if kind == "clusters" else None
    model = make_model(loss).fit(X, y)
    coefs, weights = draws_and_weights(model, X, y, monkeypatch, clusters=groups)
    assert_optimal(loss, X, y, coefs, weights)
    assert kind != "clusters" or len(np.unique(weights[0])) == 30


@pytest.mark.parametrize("loss", [1, 1.5])
def test_draws_that_the_shared_work_does_not_settle(loss, rng, monkeypatch):
    monkeypatch.setattr(bootstrap, "_WINDOW", 0.01)
    monkeypatch.setattr(smooth_bootstrap, "_MAX_PASSES", 1)
    X, y = table("plain", rng)
    model = make_model(loss).fit(X, y)
    assert_optimal(loss, X, y, *draws_and_weights(model, X, y, monkeypatch))


def test_the_weights():
    """The test of the distribution fails by chance once in 1,000 seeds."""
    n = 100_000
    block = Block(np.empty((n, 0)), np.empty((n, 0)), np.full(n, 9.0), 0, Frame())
    assert (
        stats.kstest(Draw(Units(False), 2**50).weight(block) / 9, "expon").pvalue > 1e-3
    )
    counts = Draw(Units(True), 2**50).weight(block)
    assert_allclose([counts.mean(), counts.var()], 9, rtol=0.04)


def test_the_same_for_any_threads_and_near_the_kernel(rng, small_blocks, capsys):
    X, y = table("plain", rng)
    model = make_model(("quantile", [0.3, 0.5])).fit(X, y)
    options = {"method": "bootstrap", "n_resamples": 80, "random_state": 1}
    one, two = (
        summarize(model, X, y, n_jobs=k, verbose=k - 1, **options) for k in (1, 2)
    )
    assert_array_equal(one.covariance, two.covariance)
    assert_allclose(one.std_error, summarize(model, X, y).std_error, rtol=0.4)
    assert np.diagonal(one.covariance, 4).min() > 0  # the quantiles share their weights
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 10
    assert lines[-1].endswith("160 of 160 bootstrap draws")
