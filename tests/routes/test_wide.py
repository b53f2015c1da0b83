"""Many dense columns, by the first-order route."""

import numpy as np
import pytest
from oracles import assert_certified, make_model, objective, optimum

from sklearn_lpsketch._routes.table import GENERAL

pytestmark = pytest.mark.usefixtures("without_simplex", "few_columns_are_wide")


@pytest.fixture
def no_other_route(monkeypatch):
    monkeypatch.setattr("sklearn_lpsketch._routes.table.ROUTES", GENERAL[:1])


def table(kind, rng, n=2_400, d=30):
    X, noise = rng.standard_normal((n, d)), rng.standard_t(3, n)
    if kind == "correlated":
        X = X.cumsum(axis=1)
    elif kind == "collinear":
        X[:, 0] = X[:, 1]
    elif kind == "offsets":
        X += 1e4
    elif kind == "outliers":
        noise[::50] *= 1e6
    elif kind == "uneven noise":
        noise *= np.exp(X[:, 0] / 2)
    elif kind == "long rows":
        X /= np.abs(rng.standard_normal((n, 1)))
    elif kind == "rare dummies":
        X[:, :5] = np.arange(n)[:, None] % [n, 800, 300, 70, 11] == 5
    elif kind == "ties":
        return X, np.maximum(np.round(X[:, 0] + noise), 0)
    return X, X @ rng.standard_normal(d) + (kind != "no noise") * noise


def check(kind, loss, eps, rng):
    X, y = table(kind, rng)
    weight = rng.integers(0, 3, len(y)) if kind == "weights" else None
    model = make_model(loss, eps=eps).fit(X, y, weight)
    assert_certified(model, optimum(loss, X, y, weight)[0], rtol=1e-8, atol=1e-6)
    attained = objective(loss, y - model.predict(X), weight)
    assert model.objective_ == pytest.approx(attained, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("eps", [0.01, 0])
@pytest.mark.parametrize("loss", [1, ("quantile", 0.8), 1.7], ids=str)
@pytest.mark.parametrize("kind", ["correlated", "collinear", "offsets", "weights"])
def test_this_route_alone(kind, loss, eps, rng, no_other_route):
    check(kind, loss, eps, rng)


@pytest.mark.parametrize("eps", [0.01, 0])
@pytest.mark.parametrize("loss", [1, 1.5])
@pytest.mark.parametrize(
    "kind", ["outliers", "uneven noise", "long rows", "rare dummies", "ties", "no noise"]
)
def test_data_that_may_need_the_general_route(kind, loss, eps, rng):
    check(kind, loss, eps, rng)


def test_the_default_is_within_a_standard_error(rng, no_other_route):
    X = rng.standard_normal((12_000, 100))
    y = X.sum(axis=1) + rng.laplace(size=12_000)
    rough, exact = (make_model(1, eps=eps).fit(X, y) for eps in (0.01, 0))
    # With a density of 1/2 at the median, each standard error is 1 / sqrt(n).
    errors = np.abs(rough.coef_ - exact.coef_) * np.sqrt(12_000)
    assert rough.gap_ > 1e-9
    assert errors.max() < 1
    assert errors.mean() < 1 / 3


def test_an_optimum_through_tied_values_is_kept(rng):
    X = rng.standard_normal((12_000, 80))
    y = np.where(rng.random(12_000) < 0.4, 1.0, 1 + rng.standard_normal(12_000))
    assert (make_model(1).fit(X, y).predict(X) == 1).all()


def test_both_routes_share_max_iter(rng):
    X, y = table("long rows", rng)
    alone = make_model(1, sample_size=len(y)).fit(X, y).n_iter_
    assert alone < make_model(1, max_iter=12).fit(X, y).n_iter_ <= 12


def test_weights_that_leave_few_rows_are_given_up_early(rng):
    X = rng.standard_normal((1_500, 100))
    y = np.exp(X[:, :4].sum(axis=1) + 2 * rng.standard_normal(len(X)))
    model = make_model(1).fit(X, y, rng.lognormal(9, 4, len(X)))
    assert (model.route_, model.gap_ <= 1e-9) == ("direct", True)
    assert model.n_iter_ < 20
