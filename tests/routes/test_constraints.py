"""Constraints, ridges and penalty matrices, against independent solvers."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from audit import audit, objective
from constrained_tables import constrained, solve_elsewhere, violation
from hard_tables import Case
from numpy.testing import assert_allclose, assert_array_equal
from oracles import make_model
from scipy.optimize import Bounds, LinearConstraint, lsq_linear, nnls
from sklearn.isotonic import IsotonicRegression

from sklearn_lpsketch import (
    SketchedLpRegressor,
    SketchedQuantileRegressor,
    SketchedQuantileRegressorCV,
    quantile_path,
)

LOSSES = [("quantile", 0.8), 1, 1.5, 2]
SIMPLEX = {"positive": True, "constraints": [LinearConstraint(np.ones(4), 1, 1)]}


def differences(width, order=1):
    return sp.csr_array(np.diff(np.eye(width), order, axis=0))


def assert_optimal(model, X, y, weight=None):
    """It is feasible and proved, and HiGHS or Clarabel finds the same objective."""
    options = {k: v for k, v in model.get_params().items() if v is not None}
    case = Case("", X, y, weight, options.get("p", 1.0), options.get("quantile"), options)
    dense = sp.csr_array(X).toarray()
    other = solve_elsewhere(case, dense)
    best = objective(case, y - dense @ other[1:] - other[0], other[1:])
    assert model.gap_ <= 1e-9
    assert violation(options, np.r_[model.intercept_, model.coef_]) <= 1e-12
    assert model.objective_ == pytest.approx(best, rel=2e-7)
    assert model.objective_ == pytest.approx(
        objective(case, y - model.predict(X), model.coef_)
    )


@pytest.mark.parametrize("number", [*range(45), 117, 364, 745, 1488, 3107, 3420, 5039])
def test_a_slice_of_the_audit(number):
    report = audit(constrained(number), n_seeds=1)
    assert (report.faults, report.warnings) == ([], [])


@pytest.mark.parametrize("shape", [(30_000, 8), (200, 30), (20, 60)])
def test_nnls(shape, rng):
    X = rng.standard_normal(shape) + 2
    y = X @ rng.standard_normal(shape[1]) - 3 * rng.random(shape[0])
    model = SketchedLpRegressor(2, positive=True, fit_intercept=False).fit(X, y)
    coef, norm = nnls(X, y)
    assert model.objective_ == pytest.approx(norm, rel=1e-10)
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_array_equal(model.coef_ == 0, coef == 0)


@pytest.mark.parametrize("kind", [tuple, lambda pair: Bounds(*pair)])
def test_lsq_linear(kind, tall):
    (X, y), bounds = tall, ([-np.inf, -1, 0.6, -1], [0.3, 1, np.inf, 1])
    model = SketchedLpRegressor(2, bounds=kind(bounds), fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, lsq_linear(X, y, bounds, "bvls").x, atol=1e-10)
    assert_array_equal(model.coef_[:3], [0.3, -1, 0.6])


def test_isotonic_regression_on_many_levels(rng):
    level = np.r_[np.arange(600), rng.integers(600, size=2_400)]
    X, y = sp.eye_array(600, format="csr")[level], np.sin(level / 100) + rng.random(3_000)
    rising = LinearConstraint(differences(600), 0)
    model = SketchedLpRegressor(2, constraints=rising, fit_intercept=False).fit(X, y)
    assert_allclose(
        model.coef_, IsotonicRegression().fit(level, y).predict(range(600)), atol=1e-9
    )
    assert (np.diff(model.coef_) >= 0).all()


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_fixed_effects_beside_constraints(loss, rng):
    level, Z = rng.integers(520, size=1_500), rng.standard_normal((1_500, 2))
    X = sp.hstack([Z, sp.eye_array(520, format="csr")[level]], format="csr")
    y = Z @ [1, -1] + rng.standard_normal(520)[level] + rng.standard_normal(1_500)
    joined = LinearConstraint(np.r_[1, 1, 1, -1, np.zeros(518)], 0.5)
    model = make_model(loss, bounds=(-0.8, 0.9), constraints=[joined]).fit(X, y)
    assert_optimal(model, X, y)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_collinear_slopes_are_the_shortest_feasible_ones(loss, rng):
    level, x = np.arange(903) % 3, rng.standard_normal(903)
    X, y = np.c_[np.eye(3)[level], x, x], 5 + 2 * level + 3 * x + rng.normal(0, 0.1, 903)
    model = make_model(loss, positive=True).fit(X, y)
    assert_allclose(model.coef_, [0, 2, 4, 1.5, 1.5], atol=0.05)
    assert model.coef_[0] == 0
    assert model.coef_[3] == pytest.approx(model.coef_[4], rel=1e-9)
    assert model.objective_ == pytest.approx(make_model(loss, eps=0).fit(X, y).objective_)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_single_feasible_point(loss, tall):
    rows = [LinearConstraint(np.ones(5), -np.inf, 2), LinearConstraint(np.eye(5)[0], 2)]
    model = make_model(loss, positive=True, constraints=rows).fit(*tall)
    assert (model.intercept_, model.coef_.any()) == (2, False)
    assert model.gap_ <= 1e-9


def test_quantiles_targets_and_warm_starts_agree_with_single_fits(tall):
    (X, y), levels = tall, np.linspace(0.2, 0.8, 25)
    options = {**SIMPLEX, "alpha": 0.01, "l1_ratio": 0.5, "sample_size": 500}
    several = SketchedQuantileRegressor(levels, **options).fit(X, y)
    both = SketchedQuantileRegressor(0.2, **options).fit(X, np.c_[y, 1e3 * y + 1e4])
    warm = SketchedQuantileRegressor(warm_start=True).fit(X, y).set_params(**options)
    for k in (0, 7, 24):
        warm.set_params(quantile=levels[k]).fit(X, y)
        assert warm.objective_ == pytest.approx(several.objective_[k], rel=1e-9)
    scaled = SketchedQuantileRegressor(0.2, **options).fit(X, 1e3 * y + 1e4)
    assert_allclose(
        both.objective_, [several.objective_[0], scaled.objective_], rtol=1e-9
    )
    assert_optimal(warm, X, y)


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_dask_streams_and_samples(loss, rng):
    X = rng.standard_normal((30_000, 4))
    y = X @ [1, -2, 0.5, 0] + rng.standard_t(3, 30_000)
    best = make_model(loss, **SIMPLEX).fit(X, y)
    lazy = make_model(loss, **SIMPLEX).fit(da.from_array(X, (10_000, 4)), y)
    assert lazy.objective_ == pytest.approx(best.objective_, rel=1e-9)
    sampled = make_model(loss, certify=False, **SIMPLEX).fit(X, y)
    stream = make_model(loss, **SIMPLEX)
    for rows in np.split(np.arange(30_000), 3):
        stream.partial_fit(X[rows], y[rows])
    case = Case("", X, y, None, *((1, loss[1]) if isinstance(loss, tuple) else (loss,)))
    for model in (sampled, stream):
        assert model.sample_size_ < 15_000
        assert violation(SIMPLEX, np.r_[model.intercept_, model.coef_]) <= 1e-12
        assert objective(case, y - model.predict(X)) <= 1.01 * best.objective_


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("shape", [(60, 150), (500, 60)])
def test_an_elastic_net_on_many_columns(shape, l1_ratio, positive, rng):
    X = rng.standard_normal(shape)
    y = X[:, :4] @ [2, -2, 1, 1] + rng.standard_t(3, shape[0])
    model = SketchedQuantileRegressor(
        0.4, alpha=0.15, l1_ratio=l1_ratio, positive=positive
    )
    assert_optimal(model.fit(X, y), X, y)
    sizes = np.abs(model.coef_)
    assert sizes[sizes > 0].min() > 1e-7
    assert not l1_ratio or np.count_nonzero(sizes) < shape[1] / 3


@pytest.mark.parametrize("n", [400, 8_000])
def test_fused_slopes_are_exactly_equal(n, rng):
    X = rng.standard_normal((n, 12))
    y = X @ np.repeat([1, -1, 2], 4) + rng.standard_t(3, n)
    model = SketchedQuantileRegressor(
        alpha=0.1, penalty_matrix=differences(12), sample_size=n // 8
    )
    assert_optimal(model.fit(X, y), X, y)
    steps = np.abs(np.diff(model.coef_))
    assert 2 <= np.count_nonzero(steps) <= 6
    assert steps[steps > 0].min() > 1e-6


def test_trend_filtering_fills_in_levels_with_no_rows(rng):
    level = np.delete(np.arange(300), np.r_[0:3, 100:120])
    X, y = (
        sp.eye_array(300, format="csr")[level],
        np.abs(level - 150) / 50 + rng.normal(0, 0.1, 277),
    )
    model = SketchedQuantileRegressor(
        alpha=np.full(298, 0.1), penalty_matrix=differences(300, 2), fit_intercept=False
    )
    assert_optimal(model.fit(X, y), X, y)
    assert_allclose(model.coef_, np.abs(np.arange(300) - 150) / 50, atol=0.1)


def test_a_penalty_matrix_at_p_two_is_tikhonov_regularisation(tall):
    (X, y), D = tall, differences(4).toarray()
    model = SketchedLpRegressor(2, alpha=0.3, penalty_matrix=D, fit_intercept=False)
    wanted = np.linalg.solve(X.T @ X + 0.3 * len(y) * D.T @ D, X.T @ y)
    assert_allclose(model.fit(X, y).coef_, wanted, rtol=1e-10)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("l1_ratio", [1, 0.3, 0])
def test_a_path_and_its_grid(l1_ratio, positive, tall):
    X, y, options = (
        tall[0][:500],
        tall[1][:500],
        {"l1_ratio": l1_ratio, "positive": positive},
    )
    path = quantile_path(X, y, alphas=6, **options)
    for k in (0, 2, 5):
        single = SketchedQuantileRegressor(alpha=path.alphas[k], **options).fit(X, y)
        assert_allclose(path.coefs[:, k], single.coef_, atol=1e-6)
    free = SketchedQuantileRegressor(positive=positive).fit(X, y).coef_
    assert_allclose(path.coefs[:, -1], free, atol=0.05)
    if l1_ratio:
        below = SketchedQuantileRegressor(alpha=0.99 * path.alphas[0], **options).fit(
            X, y
        )
        assert below.coef_.any() and not path.coefs[:, 0].any()
    else:
        assert np.abs(path.coefs[:, 0]).max() < 0.01 * np.abs(free).max()
    tuned = SketchedQuantileRegressorCV(alphas=path.alphas[3:], cv=2, **options).fit(X, y)
    assert_allclose(
        tuned.coef_, path.coefs[:, path.alphas == tuned.alpha_][:, 0], atol=1e-6
    )
