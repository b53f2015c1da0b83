"""The sampler, the coreset and the public functions, on every kind of matrix."""

from functools import cache

import claims
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import HuberRegressor, Ridge

import sklearn_lpsketch as lp

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(
    params=[
        (60, np.asarray),
        (60, sp.csr_array),
        (5_000, np.asarray),
        (5_000, sp.csc_matrix),
    ],
    ids=str,
)
def deficient(request, rng):
    """A matrix of rank 3 in five columns, as an array and in the container under test."""
    n, kind = request.param
    Z = rng.standard_normal((n, 3)) * (rng.random((n, 3)) < 0.5)
    A = np.c_[Z, Z[:, 0] - Z[:, 1], np.zeros(n)]
    return A, kind(A)


@pytest.mark.parametrize("p", [1, 2])
def test_conditioning_matrix(p, deficient):
    A, given = deficient
    M = lp.conditioning_matrix(given, p, n_rounds=2, random_state=0)
    assert M.shape == (5, 3)
    assert claims.condition_number(A @ M, p) < 3


def test_leverage_scores(deficient):
    A, given = deficient
    exact = np.sum(np.linalg.qr(A[:, :3])[0] ** 2, axis=1)
    assert_allclose(
        lp.leverage_scores(given, 2, random_state=0), exact, rtol=0.3, atol=1e-15
    )


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_distortion_of_a_multiple(p, deficient):
    A, given = deficient
    assert_allclose(lp.embedding_distortion(given, 3 * given, p, random_state=0), [3, 3])
    assert lp.embedding_distortion(given, A[:2], p, random_state=0)[0] < 1e-6
    assert lp.embedding_distortion(given, A + 1, p, random_state=0)[1] == np.inf


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_distortion_against_a_scan_of_all_directions(p):
    A = claims.heavy_rows(500, 2)
    sketch = lp.SparseEmbeddingTransformer(
        p, sketch_size=9, random_state=0
    ).fit_transform(A)
    angle = np.linspace(0, np.pi, 20_000)
    v = np.array([np.cos(angle), np.sin(angle)])
    ratio = np.linalg.norm(sketch @ v, p, axis=0) / np.linalg.norm(A @ v, p, axis=0)
    found = lp.embedding_distortion(A, sketch, p, random_state=0)
    assert_allclose(found, [ratio.min(), ratio.max()], rtol=2e-3)


@pytest.mark.parametrize("rank", [3, 4])
def test_low_rank_recovers_a_matrix_of_that_rank(rank, deficient):
    A, given = deficient
    U, s, Vt = lp.low_rank_approximation(given, rank, random_state=0)
    assert_allclose(U * s @ Vt, A, atol=1e-10)
    assert_allclose(U.T @ U, np.eye(rank), atol=1e-10)
    assert_allclose(Vt @ Vt.T, np.eye(rank), atol=1e-10)


@pytest.mark.parametrize("n", [30, 900])
def test_low_rank_of_a_wide_sparse_matrix(n, rng):
    patterns = sp.random_array((2, 20_000), density=0.001, random_state=rng)
    A = sp.csr_array(rng.standard_normal((n, 2))) @ patterns
    s = lp.low_rank_approximation(A, 2, random_state=0)[1]
    assert_allclose(s**2, np.linalg.eigvalsh((A @ A.T).toarray())[:-3:-1])


def test_a_hyperplane_through_every_row(deficient):
    A, given = deficient
    normal, offset, distance = lp.best_fit_hyperplane(given, random_state=0)
    assert np.abs(normal).max() == 1
    assert_allclose(A @ normal, offset, atol=1e-12)
    assert distance < 1e-9


@pytest.mark.parametrize("intercept", [True, False])
def test_a_small_hyperplane_is_exact(intercept):
    A = claims.near_plane(200, 4)
    normal, offset, distance = lp.best_fit_hyperplane(A, fit_intercept=intercept)
    assert distance == pytest.approx(claims.least_distance(A, intercept), rel=1e-8)
    assert distance == pytest.approx(np.abs(A @ normal - offset).sum())


@pytest.mark.parametrize("n", [5, 5_000])
def test_a_matrix_of_zeros(n):
    A = np.zeros((n, 2))
    assert lp.conditioning_matrix(A).shape == (2, 0)
    assert not lp.leverage_scores(A).any()
    assert not lp.low_rank_approximation(A, 1)[1].any()
    assert lp.LpRowSampler(sample_size=50).fit(A).weights_.sum() == pytest.approx(n)


@pytest.mark.parametrize("p", [1, 1.5])
def test_the_sampler_keeps_weighted_norms(p, deficient, rng):
    A, given = deficient
    y, weight = rng.standard_cauchy(len(A)), rng.integers(0, 3, len(A))
    sampler = lp.LpRowSampler(p, eps=0.25, random_state=0).fit(given, y, weight)
    assert np.all(np.diff(sampler.indices_) > 0)
    assert weight[sampler.indices_].all()
    sample = np.c_[sp.csr_array(sampler.apply(given)).toarray(), sampler.apply(y)]
    assert_allclose(
        sample, np.c_[A, y][sampler.indices_] * sampler.weights_[:, None] ** (1 / p)
    )
    found = lp.embedding_distortion(
        np.c_[A, y] * weight[:, None] ** (1 / p), sample, p, random_state=0
    )
    assert_allclose(found, 1, atol=0.25)
    with pytest.raises(ValueError, match="rows"):
        sampler.apply(y[1:])


@pytest.mark.parametrize(
    ("inner", "p"), [(Ridge(alpha=20_000), 2), (HuberRegressor(alpha=500), 1)]
)
def test_a_coreset_keeps_the_intercept_and_the_penalty(inner, p, rng):
    """Most rows are zero in X and y, so only the intercept's column can show them."""
    X = rng.standard_normal((40_000, 2)) * (rng.random((40_000, 1)) < 0.3) + 0.0
    y = X @ [2.0, -1.0] + (X[:, 0] != 0) * (5 + rng.standard_normal(len(X)))
    model = lp.CoresetRegressor(inner, sampler=lp.LpRowSampler(p, random_state=0)).fit(
        X, y
    )
    assert not hasattr(inner, "coef_")
    assert model.sampler_.sample_size_ < len(y) / 4
    assert model.sampler_.weights_.sum() == pytest.approx(len(y), rel=0.05)
    full = type(inner)(**inner.get_params()).fit(X, y)
    assert_allclose(model.estimator_.coef_, full.coef_, atol=0.15)
    assert model.estimator_.intercept_ == pytest.approx(full.intercept_, abs=0.1)
    assert_array_equal(model.predict(X[:9]), model.estimator_.predict(X[:9]))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda A: lp.stable_rvs(0.5, 3), "p must be"),
        (lambda A: lp.stable_rvs(1, -3), "size"),
        (lambda A: lp.leverage_scores(A, 3), "p must be"),
        (lambda A: lp.low_rank_approximation(A, 4), "rank=4"),
        (lambda A: lp.best_fit_hyperplane(A, eps=-1), "eps"),
        (lambda A: lp.embedding_distortion(A, A[:, :2]), "columns"),
        (lambda A: lp.embedding_distortion(A, A * np.nan), "sketch contains NaN"),
        (lambda A: lp.embedding_distortion(0 * A, A), "all zeros"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(np.eye(3))


def test_a_tiny_eps_keeps_every_row():
    assert lp.LpRowSampler(eps=1e-200).fit(np.eye(3)).sample_size_ == 3


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_independent_rows_each_have_leverage_1(p, rng):
    assert_allclose(lp.leverage_scores(rng.normal(size=(80, 230)), p, random_state=0), 1)


@cache
def heavy_rows_and_their_weights(p):
    A = claims.heavy_rows(4_000, 90)
    return A, claims.lewis_weights(A, p)


@pytest.mark.parametrize(
    ("p", "eps"), [(1, 0.1), (1, 0.01), (1.5, 0.1), (2, 0.1), (2, 50)]
)
def test_eps_holds_for_every_rows_leverage(p, eps):
    A, exact = heavy_rows_and_their_weights(p)
    ratio = lp.leverage_scores(A, p, eps=eps, random_state=0) / exact
    assert np.abs(np.log(ratio)).max() <= np.log1p(eps)


@pytest.mark.parametrize(("rank", "n_seeds"), [(3, 100), (15, 5)])
def test_low_rank_mends_heavy_rows_that_collide(rank, n_seeds, rng):
    X = 1e-3 * rng.normal(size=(600, 300))
    X[np.arange(rank), np.arange(rank)] = 1e3
    best = np.linalg.norm(np.linalg.svd(X, compute_uv=False)[rank:])
    for seed in range(n_seeds):
        U, s, Vt = lp.low_rank_approximation(X, rank, eps=0.3, random_state=seed)
        assert np.linalg.norm(X - U * s @ Vt) <= 1.3 * best
