"""Sparse columns are eliminated, and the optimum stays that of the oracles."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import workloads
from numpy.testing import assert_allclose
from oracles import assert_certified, make_model, objective, optimum
from scipy.interpolate import BSpline
from scipy.optimize import linprog

from sklearn_lpsketch import summarize
from sklearn_lpsketch._inference.disjoint import find_disjoint_columns
from sklearn_lpsketch._rows import limits
from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.ordering import BORDER, CORNER, Ordering
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._rows.sparse_gram import structured_gram
from sklearn_lpsketch._sketch import sizes
from sklearn_lpsketch._sketch.sparse_columns import count_and_measure
from sklearn_lpsketch._solvers.factor import factorise

pytestmark = pytest.mark.usefixtures("without_simplex")

UNITS = 60


@pytest.fixture(autouse=True)
def few_columns_are_many(monkeypatch):
    """Take the route on tables that the oracles solve quickly, and allow no other."""
    monkeypatch.setattr(sizes, "_MANY_COLUMNS", 30)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 40)


def dummies(level, count):
    return sp.csr_array(np.eye(count)[level])


def panel(kind, rng, n=900):
    """Ten units have one row each, and two have none."""
    unit = rng.permutation(np.r_[:10, rng.integers(10, UNITS - 2, n - 10)])
    period, Z = rng.integers(0, 4, n), rng.standard_normal((n, 2))
    traits = rng.standard_normal((UNITS, 2)) * [1, 10] + [0, 1990]
    units = dummies(unit, UNITS)
    parts = {
        "one level dropped": [Z, units[:, 1:]],
        "every level": [units, Z, dummies(period, 4)],
        "constant within levels": [Z, traits[unit], units],
        "nested": [dummies(unit % 12, 12), units, Z],
        "age, period and cohort": [units, period[:, None], (period - unit % 7)[:, None]],
        "islands": [units, dummies(2 * (unit % 6) + period % 2, 12)],
        "slopes by level": [units.multiply(Z[:, :1]), Z[:, 1:]],
        "levels with slopes": [units, units.multiply(Z[:, :1]), Z[:, 1:]],
        "local moves": [units, dummies((unit + period // 3) % UNITS, UNITS), Z],
        "spline": [
            BSpline.design_matrix(
                np.maximum(unit, 10) + period / 4, np.arange(-3, 70), 3
            ),
            Z,
        ],
        "timestamps": [units[:, 1:], 1.7e9 + np.round(100 * Z)],
        "levels alone": [units],
    }[kind]
    X = sp.hstack([sp.csr_array(part) for part in parts], format="csr").astype(float)
    y = traits[unit, 0] + Z[:, 0] + period + rng.standard_t(3, n)
    return X[:, rng.permutation(X.shape[1])], y


KINDS = [
    "one level dropped", "every level", "constant within levels", "nested", "islands",
    "age, period and cohort", "slopes by level", "levels alone", "levels with slopes",
    "local moves", "spline",
]  # fmt: skip


@pytest.mark.parametrize("size", ["auto", 400])
@pytest.mark.parametrize("loss", [1, ("quantile", 0.8), 1.5, 2], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_against_the_oracles(kind, loss, size, rng):
    X, y = panel(kind, rng)
    weight = rng.integers(0, 4, len(y)) if size == "auto" else None
    model = make_model(loss, eps=0, sample_size=size).fit(X, y, weight)
    assert_certified(model, optimum(loss, X, y, weight)[0], rtol=1e-8)
    attained = objective(loss, y - model.predict(X), weight)
    assert model.objective_ == pytest.approx(attained, rel=1e-9)
    used = np.c_[np.ones(len(y)), X.toarray()][
        slice(None) if weight is None else weight > 0
    ]
    assert model.rank_ == np.linalg.matrix_rank(used)


def test_large_offsets(rng):
    X, y = panel("timestamps", rng)
    centred = X.toarray() - 1.7e9 * (X.toarray() > 2)
    assert_certified(make_model(1).fit(X, y), optimum(1, centred, y)[0], rtol=1e-7)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("loss", [1, 1.5, 2])
@pytest.mark.parametrize("kind", ["every level", "constant within levels", "local moves"])
def test_penalties(kind, loss, intercept, rng):
    X, y = panel(kind, rng)
    is_dummy = np.isin(X.toarray(), [0, 1]).all(axis=0)
    for alpha in (1e-4, 1e-3 * is_dummy, 1e-2 * ~is_dummy):
        model = make_model(loss, eps=0, alpha=alpha, fit_intercept=intercept).fit(X, y)
        assert_certified(model, optimum(loss, X, y, None, alpha, intercept)[0], rtol=1e-8)


@pytest.mark.parametrize("kind", ["levels with slopes", "local moves"])
def test_signs_against_highs(kind, rng):
    X, y = panel(kind, rng)
    model = make_model(1, eps=0, positive=True).fit(X, y)
    # The dual programme: u sums to zero, and no slope gains by rising.
    best = linprog(-y, X.T, np.zeros(X.shape[1]), np.ones((1, len(y))), [0], (-1, 1))
    assert model.coef_.min() == 0
    assert_certified(model, -best.fun, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["levels with slopes", "local moves"])
def test_standard_errors_against_the_dense_formula(kind, rng):
    X, y = panel(kind, rng)
    A = np.c_[np.ones(len(y)), X.toarray()]
    shared = np.flatnonzero(A.all(axis=0))[1:]
    hidden = np.setdiff1d(np.arange(X.shape[1]), shared - 1)
    summary = summarize(make_model(2).fit(X, y), X, y, absorb=hidden)
    inverse = np.linalg.pinv(A, 1e-10)
    variances = inverse**2 @ (y - A @ (inverse @ y)) ** 2
    assert_allclose(summary.std_error[-len(shared) :], np.sqrt(variances[shared]), 1e-6)


@pytest.mark.parametrize("kind", ["nested", "levels with slopes", "local moves"])
def test_collinear_levels_get_the_shortest_coefficients(kind, rng):
    X, y = panel(kind, rng)
    dense = X.toarray()
    wanted = np.linalg.pinv(dense - dense.mean(axis=0), rcond=1e-10) @ (y - y.mean())
    assert_allclose(make_model(2).fit(X, y).coef_, wanted, atol=1e-8)


@pytest.mark.parametrize(
    "store",
    [
        lambda X: X.toarray(),
        lambda X: pd.DataFrame(X.toarray()),
        lambda X: X.astype(np.float32).tocsc(),
        lambda X: da.from_array(X.toarray(), (250, -1)),
    ],
    ids=["array", "table", "float32", "dask"],
)
def test_any_storage_and_a_list_of_quantiles(store, rng, small_blocks):
    X, y = panel("islands", rng)
    model = make_model(("quantile", [0.2, 0.5]), eps=0).fit(store(X), y)
    wanted = [optimum(("quantile", level), X, y)[0] for level in (0.2, 0.5)]
    assert_allclose(model.objective_, wanted, rtol=1e-8)


def test_many_rows_for_each_level_are_sampled():
    X, y = workloads.panel(60_000, 50, periods=3, d=2)
    model = make_model(1, eps=0).fit(X, y)
    whole = make_model(1, eps=0, sample_size=len(y)).fit(X, y)
    assert model.sample_size_ < len(y) / 8
    assert_certified(model, whole.objective_)


def test_memory_is_linear_in_the_levels():
    level = np.repeat(np.arange(30_000), 3)
    y = np.random.default_rng(0).standard_normal(len(level))
    tracemalloc.start()
    model = make_model(1).fit(workloads.dummies(level + 1, 40_001), y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    medians = np.median(y.reshape(-1, 3), axis=1)
    assert_allclose(model.intercept_ + model.coef_[:30_000], medians, atol=1e-9)
    assert model.rank_ == 30_000
    assert peak < 100e6  # a matrix as wide as X each way would take 13 GB


def test_the_limit_is_on_the_other_columns(rng):
    X = sp.hstack([dummies(rng.integers(0, k, 9_000), k) for k in (200, 150)], "csr")
    with pytest.raises(ValueError, match=r"\d+ columns beside .* limit is 40"):
        make_model(1).fit(X, rng.random(9_000))


def test_the_largest_factor_is_found_among_rarer_levels(rng):
    """Taking the rarest columns first would pick firms, each of which blocks many."""
    frequency = 1 / np.arange(1, 201)
    firm = rng.choice(200, 20_000, p=frequency / frequency.sum())
    X = sp.hstack([dummies(rng.integers(0, 500, 20_000), 500), dummies(firm, 200)], "csr")
    order = rng.permutation(700)
    with open_rows(MemoryStorage(X[:, order], np.zeros((20_000, 0))), 1) as rows:
        found = find_disjoint_columns(rows, count_and_measure(rows, 1)[0])
    assert np.array_equal(found, order < 500)


@pytest.mark.parametrize("n_others", [0, 3, 90])
def test_the_factor_against_a_dense_inverse(n_others, rng):
    levels = dummies(rng.integers(0, 30, 600), 30).multiply(rng.random((600, 1)))
    others = rng.standard_normal((600, n_others))
    others *= rng.random(others.shape) < 4 / (n_others + 2)
    order, weight = rng.permutation(30 + n_others), rng.random(600)
    A = np.c_[levels.toarray(), others][:, order]
    turn = np.select([order < 40, order < 100], [order, CORNER], BORDER)
    factor = factorise(structured_gram(sp.csr_array(A), Ordering(turn), weight))
    inverse = np.linalg.inv(A.T * weight @ A)
    assert factor.is_exact
    assert_allclose(factor.solve(np.eye(len(order))), inverse, atol=1e-10)
    assert_allclose(factor.inverse_diagonal(), inverse.diagonal())


@pytest.mark.parametrize("intercept", [False, True])
def test_levels_of_even_size_get_a_median_with_no_row_on_it(intercept, rng):
    y = rng.standard_normal((UNITS, 4))
    X = dummies(np.repeat(np.arange(UNITS), 4), UNITS)
    model = make_model(1, eps=0, fit_intercept=intercept).fit(X, y.ravel())
    fitted, ordered = model.predict(X)[::4], np.sort(y)
    assert ((ordered[:, 1] < fitted) & (fitted < ordered[:, 2])).all()
    assert model.gap_ < 1e-9
