"""Bad input gets an error that names the cause, and changes nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

import sklearn_lpsketch as lp

X = np.random.default_rng(0).standard_normal((7_000, 3))
y = X.sum(axis=1) + np.sin(np.arange(len(X)))


def spoiled(values, value):
    values = values.copy()
    values[4_321] = value
    return values


CALLS = {
    "lp": lambda X: lp.SketchedLpRegressor().fit(X, y),
    "least squares": lambda X: lp.SketchedLpRegressor(2).fit(X, y),
    "zero weight there": lambda X: lp.SketchedLpRegressor().fit(X, y, spoiled(y**2, 0)),
    "whole": lambda X: lp.SketchedQuantileRegressor(sample_size=10**6).fit(X, y),
    "uncertified": lambda X: lp.SketchedLpRegressor(eps=0.1, certify=False).fit(X, y),
    "partial_fit": lambda X: lp.SketchedLpRegressor().partial_fit(X, y),
    "predict": lambda Z: lp.SketchedLpRegressor().fit(X, 0 * y).predict(Z),
    "sparse fit": lp.SparseEmbeddingTransformer().fit,
    "sparse embedding": lp.SparseEmbeddingTransformer(2).fit_transform,
    "dense embedding": lp.DenseEmbeddingTransformer(sketch_size=5).fit_transform,
    "sampler": lp.LpRowSampler(sample_size=100).fit,
    "coreset": lambda X: lp.CoresetRegressor(Ridge()).fit(X, y),
    "conditioning": lp.conditioning_matrix,
    "leverage": lp.leverage_scores,
    "distortion": lambda X: lp.embedding_distortion(X, np.eye(3)),
    "low rank": lambda X: lp.low_rank_approximation(X, 1),
    "hyperplane": lp.best_fit_hyperplane,
}
BAD_X = {
    "NaN": (spoiled(X, np.nan), "NaN"),
    "infinity": (spoiled(X, -np.inf), "infinity"),
    "sparse NaN": (sp.csr_array(spoiled(X, np.nan)), "NaN"),
    "None": (spoiled(X.astype(object), None).tolist(), "NaN"),
    "no rows": (X[:0], "0 sample"),
    "no columns": (X[:, :0], "0 feature"),
    "one dimension": (y, "2D"),
    "masked": (np.ma.masked_greater(X, 3), "masked"),
    "complex": (X + 1j, "Complex"),
    "strings": (np.full(X.shape, "a"), "strings"),
    "dates": (np.zeros(X.shape, "datetime64[s]"), "datetime"),
    "text column": (pd.DataFrame(X).assign(city="Rome"), "'city'.* not numeric"),
    "polars text": (
        pl.DataFrame(X).with_columns(city=pl.lit("Rome")),
        "'city'.* not numeric",
    ),
    "pandas NA": (
        pd.DataFrame(spoiled(X, np.nan), dtype="Float64"),
        "Column 0.* missing",
    ),
    "polars null": (
        pl.DataFrame(spoiled(X, np.nan)).fill_nan(None),
        "column_0.* missing",
    ),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", BAD_X)
def test_bad_X(kind, call):
    data, cause = BAD_X[kind]
    with pytest.raises(ValueError, match=cause):
        CALLS[call](data)


@pytest.mark.parametrize(
    "estimator",
    [lp.SketchedLpRegressor(), lp.LpRowSampler(), lp.CoresetRegressor(Ridge())],
    ids=str,
)
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((X, spoiled(y, np.nan)), "y contains NaN"),
        ((X, spoiled(y, np.inf)), "y contains infinity"),
        ((X, y[1:]), "X has 7,000 rows and y has 6,999"),
        ((X, np.ma.masked_less(y, 0)), "y has masked"),
        ((X, pd.Series(["a"] * len(y))), "y is not numeric"),
        ((X, y, y), "negative"),
        ((X, y, 0 * y), "zero for every row"),
        ((X, y, spoiled(y**2, np.nan)), "sample_weight contains NaN"),
        ((X, y, np.ones(5)), "sample_weight has 5"),
        ((X, y, X**2), "sample_weight must be 1-D"),
        ((np.c_[spoiled(X, np.nan), y], y), "NaN"),
    ],
)
def test_a_failed_fit_changes_nothing(estimator, arguments, cause):
    before = dict(vars(estimator.fit(X[:50, :2], y[:50])))
    with pytest.raises(ValueError, match=cause):
        estimator.fit(*arguments)
    assert vars(estimator).keys() == before.keys()
    assert all(vars(estimator)[name] is value for name, value in before.items())


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        *[
            (lp.SketchedLpRegressor(p), "p must be")
            for p in (0.9, 2.1, np.nan, "1", None)
        ],
        *[
            (lp.SketchedQuantileRegressor(q), "quantile")
            for q in (0, 1, [0.5, 1], [], "a")
        ],
        (lp.SketchedLpRegressor(eps=-0.1), "eps must be"),
        (lp.SketchedLpRegressor(eps=0, certify=False), "eps=0 needs certify"),
        (lp.SketchedLpRegressor(alpha=-1), "alpha"),
        (lp.SketchedLpRegressor(sample_size=0), "sample_size"),
        (lp.SketchedLpRegressor(conditioning="svd"), "conditioning"),
        (lp.SketchedLpRegressor(n_rounds=3), "n_rounds"),
        (lp.SketchedLpRegressor(max_iter=0), "max_iter"),
        (lp.SketchedLpRegressor(n_jobs=0), "n_jobs"),
        (lp.SketchedLpRegressor(fit_intercept="yes"), "fit_intercept"),
        (lp.SketchedLpRegressor(random_state="a"), "random_state"),
        (lp.SparseEmbeddingTransformer(3), "p must be"),
        (lp.SparseEmbeddingTransformer(eps=-1), "eps"),
        (lp.SparseEmbeddingTransformer(delta=1), "delta"),
        (lp.DenseEmbeddingTransformer(sketch_size=1.5), "sketch_size"),
        (lp.LpRowSampler(eps=0), "eps"),
        (lp.CoresetRegressor(KNeighborsRegressor()), "sample_weight"),
        (lp.CoresetRegressor(Ridge(), sampler=5), "sampler"),
    ],
)
def test_bad_arguments(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(X, y)


def test_several_quantiles_of_several_targets():
    with pytest.raises(ValueError, match="1-D y"):
        lp.SketchedQuantileRegressor([0.1, 0.9]).fit(X, X)


@pytest.mark.parametrize(
    "call", ["lp", "partial_fit", "sampler", "conditioning", "hyperplane"]
)
def test_too_many_columns(call):
    with pytest.raises(ValueError, match=r"limit is 10,000.*Reduce"):
        CALLS[call](sp.csr_array((len(y), 10**8)))


@pytest.mark.parametrize(
    "kind", [lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer]
)
def test_too_large_a_sketch(kind):
    with pytest.raises(ValueError, match=r"beyond the limit.*sketch_size"):
        kind(sketch_size=10**10).fit_transform(X)


@pytest.mark.parametrize("p", [1.5, 2])
@pytest.mark.parametrize("n", [100, 7_000])
def test_a_loss_beyond_float64(n, p):
    with pytest.raises(ValueError, match="too large"):
        lp.SketchedLpRegressor(p).fit(X[:n], np.r_[y[: n - 1], 1e300])


@pytest.mark.parametrize(
    ("data", "column"),
    [
        (pd.DataFrame(X, columns=["a", "b", "c"]).assign(b=spoiled(y, np.nan)), "'b'"),
        (pl.DataFrame({"a": y, "b": spoiled(y, np.nan)}), "'b'"),
        (sp.csr_array(np.c_[X, spoiled(y, np.nan)]), "3"),
    ],
)
def test_nan_is_traced_to_its_column(data, column):
    with pytest.raises(ValueError, match=f"contains NaN, in column {column}"):
        CALLS["lp"](data)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_value_that_a_thin_sketch_does_not_read(value, rng):
    tall = rng.standard_normal((60_000, 2))
    tall[100, 1] = value
    with pytest.raises(ValueError, match="in column 1"):
        lp.SketchedLpRegressor().fit(tall, tall[:, 0])


FAULTS = {
    "large index": lambda M: M.indices.__setitem__(5, 10**6),
    "negative index": lambda M: M.indices.__setitem__(5, -1),
    "falling indptr": lambda M: M.indptr.__setitem__(1, 10**6),
    "long indptr": lambda M: M.indptr.__setitem__(-1, 10**6),
    "negative indptr": lambda M: M.indptr.__setitem__(0, -(10**6)),
    "short indptr": lambda M: setattr(M, "indptr", M.indptr[:-1]),
    "short data": lambda M: setattr(M, "data", M.data[:-1]),
    "float indices": lambda M: setattr(M, "indices", M.indices * 1.0),
}


@pytest.mark.parametrize("call", ["lp", "predict", "sparse embedding", "low rank"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.bsr_array])
@pytest.mark.parametrize("fault", FAULTS)
def test_malformed_sparse_input(fault, kind, call):
    matrix = kind(X, blocksize=(1, 1)) if kind is sp.bsr_array else kind(X)
    FAULTS[fault](matrix)
    with pytest.raises(ValueError, match="malformed sparse matrix"):
        CALLS[call](matrix)


def test_malformed_coordinates():
    matrix = sp.coo_array(X)
    matrix.row[3] = 10**8
    with pytest.raises(ValueError, match="out of range"):
        CALLS["lp"](matrix)
