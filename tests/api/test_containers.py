"""Every container gives the same answer, is left alone, and is not copied."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
import workloads
from numpy.testing import assert_allclose, assert_array_equal
from oracles import make_model

from sklearn_lpsketch import LpRowSampler, SparseEmbeddingTransformer
from sklearn_lpsketch._api.inputs.arrays import as_matrix
from sklearn_lpsketch._rows import memory

pytestmark = pytest.mark.usefixtures("without_simplex")


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def wide_indices(X):
    X = sp.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def unsorted_duplicates(X):
    """Store each entry as two halves, with the columns in descending order."""
    flipped = sp.csr_array(np.repeat(X[:, ::-1], 2, axis=1) / 2)
    columns = X.shape[1] - 1 - flipped.indices // 2
    return sp.csr_array((flipped.data, columns, flipped.indptr), shape=X.shape)


CONTAINERS = {
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "big-endian": lambda X: X.astype(">f8"),
    "int8": lambda X: X.astype(np.int8),
    "uint64": lambda X: X.astype(np.uint64),
    "bool": lambda X: X.astype(bool),
    "object": lambda X: X.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "read-only": read_only,
    "unmasked": np.ma.array,
    "list": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "pandas mixed": lambda X: pd.DataFrame(X).astype({0: bool, 1: "int16", 2: object}),
    "pandas nullable": lambda X: pd.DataFrame(X).astype(
        {0: "boolean", 1: "Int8", 2: "Float64"}
    ),
    "pandas arrow": lambda X: pd.DataFrame(X).astype(
        {0: "bool[pyarrow]", 1: "int64[pyarrow]"}
    ),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X).cast(
        {"column_0": pl.Boolean, "column_1": pl.Int8}
    ),
    "csr_matrix": sp.csr_matrix,
    "sparse float32": lambda X: sp.csr_array(X, dtype=np.float32),
    "sparse bool": lambda X: sp.csr_array(X, dtype=bool),
    "64-bit indices": wide_indices,
    "unsorted duplicates": unsorted_duplicates,
    **{
        name: lambda X, name=name: sp.coo_array(X).asformat(name)
        for name in ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]
    },
}


@pytest.fixture
def binary(rng):
    X = (rng.random((1_500, 12)) < np.linspace(0.01, 0.2, 12)) * 1.0
    return X, X @ rng.standard_normal(12) + rng.standard_t(3, len(X))


@pytest.fixture(scope="module")
def array_fits():
    """The fits to `binary` as an array, which every container shares."""
    return {}


@pytest.mark.filterwarnings("ignore:Constructing a DIA matrix")
@pytest.mark.parametrize("name", CONTAINERS)
def test_same_answer(name, binary, small_blocks, array_fits):
    X, y = binary
    given = CONTAINERS[name](X)
    for loss in [1, 1.5, 2, ("quantile", 0.8)]:
        for size in (301, "auto"):
            if (loss, size) not in array_fits:
                array_fits[loss, size] = make_model(loss, sample_size=size, n_jobs=1).fit(
                    X, y
                )
            expected = array_fits[loss, size]
            model = make_model(loss, sample_size=size, n_jobs=2).fit(given, y)
            assert model.coef_.dtype == np.float64
            assert model.objective_ == pytest.approx(expected.objective_, rel=1e-9)
            assert_allclose(model.predict(given), expected.predict(X), atol=1e-4)
    embedding = SparseEmbeddingTransformer(1.5, sketch_size=30, random_state=0)
    sketch = embedding.fit_transform(given)
    assert_allclose(sp.csr_array(sketch).toarray(), embedding.fit_transform(X), atol=1e-9)
    sampler = LpRowSampler(sample_size=200, random_state=0)
    assert_array_equal(sampler.fit(given).indices_, sampler.fit(X).indices_)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Series,
        pl.Series,
        read_only,
        np.float32,
        lambda v: pd.Series(v, dtype="Int64"),
    ],
)
def test_containers_of_targets_and_weights(convert, binary):
    X, y, weight = binary[0], binary[1].round(), np.arange(1_500.0) % 3
    model = make_model(1.5).fit(X, convert(y), convert(weight))
    assert_array_equal(model.coef_, make_model(1.5).fit(X, y, weight).coef_)


def largest_allocation(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["C", "F", "table"])
def test_dense_input_is_not_copied(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_BLOCK_ROWS", 4_000)
    X, y = workloads.dense(400_000, 20)
    X = X.astype(np.float32)
    if kind == "table":
        given = pd.DataFrame(X).astype({0: np.float64})
    else:
        np.save(tmp_path / "X.npy", np.asarray(X, order=kind))
        given = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = make_model(1, n_jobs=2)
    assert largest_allocation(lambda: model.fit(given, y)) < X.nbytes / 2
    assert_allclose(model.coef_, make_model(1).fit(X.astype(float), y).coef_, atol=1e-9)


def test_sparse_input_is_not_densified():
    X, y = workloads.onehot(200_000, (100, 50))
    assert largest_allocation(lambda: make_model(1).fit(X, y)) < 8 * np.prod(X.shape) / 5


def sparse_column(values, fill):
    return pd.arrays.SparseArray(values, fill_value=fill)


@pytest.mark.parametrize("n_dense", [0, 1, 12])
@pytest.mark.parametrize("fill", [0, 1])
def test_any_mix_of_sparse_columns(fill, n_dense, binary, rng, small_blocks):
    X, y = binary
    X = np.c_[np.abs(fill - X), rng.standard_normal((len(X), 1 + n_dense))]
    kinds = [bool, "int8", "float32", float] * 3
    columns = [
        sparse_column(c.astype(k), np.dtype(k).type(fill))
        for c, k in zip(X.T, kinds, strict=False)
    ]
    table = pd.DataFrame(
        dict(enumerate([*columns, sparse_column(X[:, 12], np.nan), *X.T[13:]]))
    )
    # At the median, dummies leave many optima. At an irrational quantile there is one.
    model, expected = (
        make_model(("quantile", 0.2**0.5), eps=0, sample_size=400).fit(Z, y)
        for Z in (table, X)
    )
    assert_allclose(model.predict(table), expected.predict(X), atol=1e-9)


@pytest.mark.parametrize("fill", [False, True])
def test_sparse_columns_beside_a_dense_one_are_not_densified(fill, rng):
    n = 400_000
    level = np.arange(n) % 80
    table = pd.DataFrame(
        {k: sparse_column((level == k) != fill, fill) for k in range(1, 80)}
    )
    table[0], y = rng.random(n), rng.standard_normal(n)
    assert largest_allocation(lambda: make_model(1).fit(table, y)) < 0.5 * 8 * table.size


def test_small_polars_columns_are_not_widened(rng):
    values = rng.integers(0, 2, (400, 20), dtype=np.int8)
    table = pl.DataFrame(values).cast({"column_0": pl.Boolean, "column_1": pl.UInt16})
    columns = as_matrix(table).columns
    assert [column.itemsize for column in columns[:3]] == [1, 2, 1]


def test_a_category_of_numbers_is_one_slope_and_warns(tall):
    table = pd.DataFrame({"x": tall[0][:, 0], "shop": np.arange(len(tall[1])) % 5})
    with pytest.warns(UserWarning, match="'shop'.*OneHotEncoder"):
        model = make_model(1).fit(table.astype({"shop": "category"}), tall[1])
    assert_array_equal(model.coef_, make_model(1).fit(table, tall[1]).coef_)


def test_xarray_is_neither_dask_nor_a_table(tall):
    xarray = pytest.importorskip("xarray")
    X, y = map(xarray.DataArray, tall)
    model, expected = make_model(1).fit(X, y), make_model(1).fit(*tall)
    assert_array_equal(model.predict(X), expected.predict(tall[0]))
    assert model.score(X, y) == expected.score(*tall)


def test_a_pyarrow_table_with_a_timestamp_names_the_column():
    times = np.arange(9).astype("datetime64[s]")
    with pytest.raises(ValueError, match="when"):
        make_model(1).fit(pa.table({"x": np.arange(9.0), "when": times}), np.arange(9.0))


@pytest.mark.parametrize("name", ["y", "sample_weight"])
def test_a_reordered_index_warns_and_is_paired_by_position(name, tall):
    X, given = pd.DataFrame(tall[0]), {"y": tall[1], "sample_weight": tall[1] ** 2}
    expected = make_model(1).fit(X, **given).coef_
    given[name] = pd.Series(given[name], X.index[::-1])
    with pytest.warns(UserWarning, match=rf"{name}\.loc\[X\.index\]"):
        assert_array_equal(make_model(1).fit(X, **given).coef_, expected)
    given[name].index += 1  # other labels are no reordering
    with warnings.catch_warnings(action="error"):
        make_model(1).fit(X, **given)
