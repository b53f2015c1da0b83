"""The random matrices are the paper's, and behave as transformers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.decomposition import TruncatedSVD
from sklearn.pipeline import make_pipeline

from sklearn_lpsketch import (
    DenseEmbeddingTransformer,
    SparseEmbeddingTransformer,
    stable_rvs,
)

KINDS = [SparseEmbeddingTransformer, DenseEmbeddingTransformer]
FALSE_ALARM = 1e-3  # for each statistical assertion


def follows(draws, law):
    edges = np.array([-np.inf, -30, -5, -2, -1, -0.4, 0, 0.4, 1, 2, 5, 30, np.inf])
    expected = np.diff(np.r_[0, law.cdf(edges[1:-1]), 1]) * draws.size
    seen = np.histogram(draws, edges)[0]
    common = expected > 1
    statistic = np.sum((seen - expected)[common] ** 2 / expected[common])
    return stats.chi2.sf(statistic, common.sum() - 1) > FALSE_ALARM


@pytest.mark.parametrize("p", [1, 1.1, 1.5, 1.9, 2])
def test_stable_draws(p):
    draws = stable_rvs(p, (400, 500), random_state=0)
    assert draws.shape == (400, 500)
    assert follows(draws, stats.levy_stable(p, 0))
    for t in (0.3, 1, 2):  # the tolerance is over four standard errors
        assert np.cos(t * draws).mean() == pytest.approx(np.exp(-(t**p)), abs=0.007)


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_sparse_matrix(p):
    embedding = SparseEmbeddingTransformer(p, sketch_size=50, random_state=0)
    matrix = embedding.fit_transform(sp.eye_array(20_000)).tocsc()
    assert_array_equal(np.diff(matrix.indptr), 1)
    assert stats.chisquare(np.bincount(matrix.indices)).pvalue > FALSE_ALARM
    assert stats.spearmanr(matrix.indices, matrix.data).pvalue > FALSE_ALARM
    if p == 2:
        assert set(matrix.data) == {-1, 1}
        assert stats.binomtest(int(np.sum(matrix.data > 0)), 20_000).pvalue > FALSE_ALARM
    else:
        assert follows(matrix.data, stats.levy_stable(p, 0))


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_dense_matrix(p):
    embedding = DenseEmbeddingTransformer(p, sketch_size=50, random_state=0)
    matrix = embedding.fit_transform(sp.eye_array(1_000)) * 50 ** (1 / p)
    assert follows(matrix, stats.norm() if p == 2 else stats.levy_stable(p, 0))


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_one_matrix_for_every_call(kind, p, rng, small_blocks):
    A = rng.standard_normal((1_200, 3))
    embedding = kind(p, sketch_size=20)
    sketch = embedding.fit_transform(A)
    assert_allclose(embedding.apply(np.eye(1_200)) @ A, sketch, atol=1e-7)
    assert_allclose(embedding.apply(A[:, 1]), sketch[:, 1], atol=1e-7)
    shards = [embedding.apply(A[a:b], start=a) for a, b in [(0, 7), (7, 7), (7, 1_200)]]
    assert_allclose(sum(shards), sketch, atol=1e-7)
    assert_array_equal(pickle.loads(pickle.dumps(embedding)).transform(A), sketch)
    assert len(pickle.dumps(embedding)) < 500


@pytest.mark.parametrize("kind", KINDS)
def test_small_data_is_left_as_it_is(kind, rng):
    A = rng.standard_normal((30, 3))
    embedding = kind().fit(A)
    assert_array_equal(embedding.transform(A), A)
    assert not np.shares_memory(embedding.transform(A), A)
    assert_array_equal(embedding.apply(A[:10]) + embedding.apply(A[10:], start=10), A)
    with pytest.raises(ValueError, match="identity"):
        embedding.apply(A, start=1)


@pytest.mark.parametrize("size", [10, 100_000])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_sparse_input_gives_a_sparse_sketch(kind, size, rng):
    A = rng.standard_normal((500, 8)) * (rng.random((500, 8)) < 0.2)
    embedding = SparseEmbeddingTransformer(sketch_size=size, random_state=0)
    sketch = embedding.fit_transform(kind(A))
    assert type(sketch) is kind
    assert_allclose(sketch.toarray(), embedding.fit_transform(A), atol=1e-9)


def test_before_truncated_svd(rng):
    A = rng.standard_normal((20_000, 6)) * [9, 5, 1, 1, 1, 1]
    pipeline = make_pipeline(
        SparseEmbeddingTransformer(2, random_state=0), TruncatedSVD(2)
    ).fit(A)
    exact = np.linalg.svd(A, compute_uv=False)[:2]
    assert_allclose(pipeline[-1].singular_values_, exact, rtol=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_tables_keep_their_columns_and_lose_their_index(kind, rng):
    table = pd.DataFrame(rng.random((50, 2)), columns=["a", "b"], index=np.arange(50) + 9)
    embedding = kind(sketch_size=5).set_output(transform="pandas")
    for sketch in (embedding.fit_transform(table), embedding.transform(table)):
        assert (list(sketch.columns), list(sketch.index)) == (["a", "b"], [0, 1, 2, 3, 4])


def test_a_target_that_cannot_follow_warns(tall):
    with pytest.warns(UserWarning, match=r"apply\(y\).*SketchedLpRegressor"):
        SparseEmbeddingTransformer().fit_transform(*tall)
