"""No public call changes what it is given, even the order of a sparse row's entries."""

import copy
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.svm import SVR

import sklearn_lpsketch as lp

N = 400


def unsorted(X, dtype, kind=sp.csr_array):
    """Each row's columns descend, as CountVectorizer may leave them."""
    if kind is sp.csc_array:
        return unsorted(X.T, dtype).T
    flipped = sp.csr_array(X[:, ::-1].astype(dtype))
    return kind((flipped.data, X.shape[1] - 1 - flipped.indices, flipped.indptr), X.shape)


def with_duplicates(X):
    half = sp.coo_array(X / 2)
    return sp.coo_array(
        (np.tile(half.data, 2), (np.tile(half.row, 2), np.tile(half.col, 2)))
    )


CONTAINERS = {
    "array": np.array,
    "fortran float32": lambda X: np.asfortranarray(X, np.float32),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "dask": np.array,  # wrapped below, so that the array behind it can be seen
    "integer csr": lambda X: unsorted(X, np.int64, sp.csr_matrix),
    "float csr": lambda X: unsorted(X, float),
    "csc": lambda X: unsorted(X, float, sp.csc_array),
    "coo": with_duplicates,
}


class Vandal(Ridge):
    """An estimator that overwrites whatever it is given."""

    def fit(self, X, y, sample_weight=None):
        super().fit(X, y, sample_weight)
        y[:] = sample_weight[:] = 0
        self.predict(X)
        return self

    def predict(self, X):
        (X.data if sp.issparse(X) else X)[:] = 0
        return super().predict(X)


def regressors():
    sampler = lp.LpRowSampler(sample_size=100)
    yield lp.SketchedLpRegressor(sample_size=100)
    yield lp.SketchedLpRegressor(1.5, certify=False)
    yield lp.SketchedQuantileRegressor([0.3, 0.6])
    yield lp.QuantileRegressor(alpha=0.01)
    yield lp.SketchedQuantileRegressorCV(alphas=[0.1], cv=2)
    yield lp.CoresetRegressor(SVR(max_iter=10**6), sampler=sampler)
    yield lp.CoresetRegressor(Vandal())


def call_everything(X, y, weight):
    for model in regressors():
        np.asarray(model.fit(X, y, sample_weight=weight).predict(X))
        model.score(X, y, weight)
    lp.SketchedLpRegressor().partial_fit(X, y, weight)
    lp.quantile_path(X, y, alphas=2, sample_weight=weight)
    lp.fit_by_group(X, y, weight, sample_weight=weight).predict(X, weight)
    lp.fit_rolling(X, y, N - 2, sample_weight=weight)
    median = lp.SketchedQuantileRegressor(eps=0).fit(X, y, weight)
    lp.pinball_scorer(median, X, y, weight)
    lp.summarize(median, X, y, sample_weight=weight, weight_type="frequency")
    if not isinstance(X, da.Array):
        curves = lp.AdditiveQuantileRegressor(smooth_features=[0], n_knots=3, alpha=0.01)
        curves.fit(X, y, weight).predict(X)
        scaled = make_pipeline(MaxAbsScaler(), lp.SketchedQuantileRegressor(eps=0))
        scaled.fit(copy.deepcopy(X), y).set_params(maxabsscaler__copy=False)
        lp.summarize(scaled, X, y)
    for kind in (lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer):
        sketch = kind(sketch_size=30).fit_transform(X)
    lp.embedding_distortion(X, sketch, 2)
    lp.LpRowSampler(sample_size=100).fit(X, y)
    lp.conditioning_matrix(X)
    lp.leverage_scores(X)
    lp.low_rank_approximation(X, 2)
    lp.best_fit_hyperplane(X)


def contents(data):
    if sp.issparse(data):
        names = (
            ("data", "row", "col")
            if data.format == "coo"
            else ("data", "indices", "indptr")
        )
        return pickle.dumps([getattr(data, name) for name in names])
    return np.asarray(data).tobytes()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CONTAINERS)
def test_every_call_leaves_its_inputs(name, rng):
    dense = rng.poisson(0.7, (N, 3)).astype(float)
    y, weight = dense @ [1, 2, 3] + rng.standard_t(3, N), 1.0 + np.arange(N) % 3
    inputs = [CONTAINERS[name](dense), y, weight]
    before = list(map(contents, inputs))
    call_everything(
        da.from_array(inputs[0], (N, -1)) if name == "dask" else inputs[0], y, weight
    )
    assert list(map(contents, inputs)) == before


@pytest.mark.parametrize("size", [100, "auto"])
def test_read_only_data_with_dependent_and_uncentred_columns(size, rng):
    y, weight = rng.standard_normal(N), np.arange(N) % 3.0
    dummy = rng.random(N) < 0.2
    X = unsorted(np.c_[dummy, dummy, y + 1e7], float)
    for array in (X.data, X.indices, X.indptr, y, weight):
        array.flags.writeable = False
    before, noisy = contents(X), y + rng.standard_normal(N)
    lp.SketchedLpRegressor(sample_size=size).fit(X, noisy, weight).predict(X)
    lp.SketchedLpRegressor(1.5, sample_size=size).partial_fit(X, noisy, weight)
    assert contents(X) == before
