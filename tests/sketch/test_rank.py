"""A lasso's rank, on word counts, against a dense SVD."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import make_model
from sklearn.feature_extraction.text import TfidfTransformer

from sklearn_lpsketch._sketch import rank


def word_counts(rng, n, d, length):
    row, share = (
        np.repeat(np.arange(n), rng.poisson(length, n) + 1),
        1 / np.arange(1, d + 1),
    )
    word = rng.choice(d, len(row), p=share / share.sum())
    return sp.csr_array((np.ones(len(row)), (row, word)), (n, d))


@pytest.mark.parametrize("cheap_rank", [20, 500])
@pytest.mark.parametrize("kind", ["counts", "tf-idf", "copies", "sums"])
@pytest.mark.parametrize(
    "shape", [(500, 700, 6), (450, 600, 25), (1_200, 520, 5)], ids=str
)
def test_the_rank_of_word_counts(shape, kind, cheap_rank, rng, monkeypatch):
    monkeypatch.setattr(rank, "_CHEAP_RANK", cheap_rank)
    X, (n, d, _) = word_counts(rng, *shape), shape
    if kind == "tf-idf":
        X = sp.csr_array(TfidfTransformer().fit_transform(X))
    elif kind == "copies":
        X = X[rng.integers(0, n, n)][:, rng.integers(0, d, d)]
    elif kind == "sums":
        X = sp.vstack([X, X[:50] + X[50:100] - X[100:150]], "csr")
        X = sp.hstack([X, 0.1 * X[:, :30] + 0.7 * X[:, 30:60]], "csr")
    y, weight = rng.standard_normal(X.shape[0]), np.arange(X.shape[0]) % 50 > 0
    model = make_model(1, alpha=0.05).fit(X, y, weight)
    assert model.rank_ == np.linalg.matrix_rank(
        np.c_[np.ones(len(y)), X.toarray()][weight]
    )
