"""Dask input gives the in-memory answer, on threads and on a cluster of processes."""

import os
import pickle
import subprocess
import sys
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client
from hard_problems import mostly_exact, rare_categories
from numpy.testing import assert_allclose, assert_array_equal
from oracles import assert_certified, make_model, optimum
from sklearn.linear_model import Ridge

import sklearn_lpsketch as lp
from sklearn_lpsketch._rows.chunked import DaskStorage

pytestmark = pytest.mark.usefixtures("without_simplex")


def unknown_lengths(values, chunks):
    lazy = da.from_array(values, chunks=(chunks, *values.shape[1:]))
    return lazy[da.ones(len(values), dtype=bool, chunks=chunks)]


LAYOUTS = {
    "plain": lambda X, y, w: (da.from_array(X, (1_500, -1)), y, w),
    "chunked columns": lambda X, y, w: (
        da.from_array(X, (3_000, 3)),
        da.from_array(y, 3_000),
        w,
    ),
    "all different": lambda X, y, w: (
        da.from_array(X, ((0, 1, 4_999, 0, 3_000), -1)),
        da.from_array(y, ((2_500, 0, 5_500),)),
        da.from_array(w, 1_700),
    ),
    "unknown": lambda X, y, w: (unknown_lengths(X, 3_000), unknown_lengths(y, 1_900), w),
    "sparse": lambda X, y, w: (
        da.from_array(X, (3_000, 2)).map_blocks(sp.csr_matrix),
        y,
        w,
    ),
    "frames": lambda X, y, w: (
        dd.from_pandas(pd.DataFrame(X), npartitions=3),
        dd.from_pandas(pd.Series(y), npartitions=5),
        dd.from_pandas(pd.Series(w), npartitions=2),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("loss", "options"),
    [
        (1, {}),
        (1, {"eps": 0}),
        (1.5, {}),
        (2, {}),
        (("q", [0.2, 0.7]), {}),
        (1, {"certify": False}),
    ],
    ids=str,
)
def test_regressors(loss, options, layout, tall, rng):
    weight = rng.random(len(tall[1]))
    lazy = LAYOUTS[layout](*tall, weight)
    expected = make_model(loss, **options).fit(*tall, weight)
    model = make_model(loss, **options).fit(*lazy)
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    assert_allclose(model.lower_bound_, expected.lower_bound_, rtol=1e-8)
    predictions = model.predict(lazy[0])
    assert isinstance(predictions, da.Array)
    assert_allclose(predictions.compute(), expected.predict(tall[0]), atol=1e-7)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_transformers_and_samplers(layout, tall):
    X, y = tall
    lazy_X, lazy_y, _ = LAYOUTS[layout](X, y, y)
    for kind in (lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer):
        embedding = kind(1.5, sketch_size=20, random_state=0)
        sketch = sp.csr_array(embedding.fit_transform(lazy_X)).toarray()
        assert_allclose(sketch, embedding.fit_transform(X), atol=1e-8)
        assert_allclose(
            embedding.apply(lazy_y, start=3), embedding.apply(y, start=3), atol=1e-8
        )
    sampler = lp.LpRowSampler(sample_size=300, random_state=0)
    assert_array_equal(sampler.fit(lazy_X, lazy_y).indices_, sampler.fit(X, y).indices_)
    assert_allclose(sampler.apply(lazy_y), sampler.apply(y))
    coreset = lp.CoresetRegressor(Ridge(tol=1e-10), sampler=sampler)
    predictions = coreset.fit(lazy_X, lazy_y).predict(lazy_X).compute()
    assert_allclose(predictions, coreset.fit(X, y).predict(X), atol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda X, y: (da.where(X > 3.5, np.nan, X), y), "X contains NaN"),
        (lambda X, y: (X, da.where(y > 12, np.inf, y)), "y contains infinity"),
        (lambda X, y: (X, y[1:]), "inconsistent"),
        (lambda X, y: (X, y, y), "negative"),
        (lambda X, y: (X, y, 0 * y), "zero for every row"),
        (lambda X, y: (X[:0], y[:0]), "empty"),
        (lambda X, y: (y, y), "2D"),
    ],
)
def test_bad_input(spoil, cause, tall):
    X, y = da.from_array(tall[0], (3_000, -1)), da.from_array(tall[1], 3_000)
    with pytest.raises(ValueError, match=cause):
        make_model(1).fit(*spoil(X, y))


@pytest.mark.parametrize("make", [mostly_exact, rare_categories])
def test_the_client_holds_nothing_of_length_n(make, rng, monkeypatch):
    run, sizes = DaskStorage.run, []

    def measured(*arguments):
        result = run(*arguments)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(DaskStorage, "run", measured)
    case = make(rng, 600_000)
    X = da.from_array(sp.csr_array(case.X).toarray(), (50_000, -1))
    model = make_model(1, eps=0, sample_size=1_000).fit(X, da.from_array(case.y, 50_000))
    assert model.gap_ <= 1e-9
    assert max(sizes) < case.y.nbytes / 3


def test_dask_is_not_imported_for_other_input():
    program = (
        "import sys, sklearn_lpsketch as lp;"
        "lp.SketchedLpRegressor().fit([[0], [1]], [0, 1]).predict([[2]]);"
        "sys.exit('dask' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_parquet_on_a_cluster(cluster, tall, tmp_path):
    table = pd.DataFrame(tall[0], columns=list("abcd")).assign(y=tall[1])
    dd.from_pandas(table, npartitions=5).to_parquet(tmp_path)
    with Client(cluster):
        lazy = dd.read_parquet(tmp_path)
        lazy = lazy[lazy["a"] > -2]
        model = make_model(1, eps=0).fit(lazy[list("abcd")], lazy["y"])
        predictions = model.predict(lazy[list("abcd")]).compute()
    kept = table[table["a"] > -2]
    assert list(model.feature_names_in_) == list("abcd")
    assert_certified(model, optimum(1, kept[list("abcd")], kept["y"])[0])
    assert_allclose(predictions, model.predict(kept[list("abcd")]))


def test_a_worker_that_ends_in_mid_fit(cluster, tall, tmp_path):
    test_process = os.getpid()

    def read_or_end_worker(folder, chunk):
        """End the process on the fourth read, which is during refinement."""
        reads = len(list(folder.iterdir()))
        (folder / str(reads)).write_text(str(os.getpid()))
        if reads == 3 and os.getpid() != test_process:
            os._exit(1)
        return chunk

    X, y = tall
    first = dask.delayed(partial(read_or_end_worker, tmp_path))(X[:2_000])
    lazy = da.concatenate(
        [da.from_delayed(first, (2_000, 4), float), da.from_array(X[2_000:], (2_000, -1))]
    )
    with Client(cluster):
        model = make_model(1, eps=0).fit(lazy, y)
    assert (tmp_path / "3").read_text() != (tmp_path / "4").read_text()
    assert_allclose(model.coef_, make_model(1, eps=0).fit(X, y).coef_, atol=1e-9)
