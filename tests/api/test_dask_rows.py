"""Dask input is fitted on the right rows, or refused, and is read once for each pass."""

from contextlib import nullcontext

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from distributed.protocol import dumps
from numpy.testing import assert_allclose
from oracles import make_model, objective
from sklearn.linear_model import Ridge

import sklearn_lpsketch as lp

pytestmark = pytest.mark.usefixtures("without_simplex")

COLUMNS, N = ["a", "b", "c"], 8_000
_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(_rng.standard_normal((N, 3)), columns=COLUMNS)
TABLE = TABLE.assign(
    y=TABLE @ [1, 2, 3] + _rng.laplace(size=N),
    key=np.arange(N) % 97,
    id=_rng.permutation(N),
)
EXPECTED = make_model(1, eps=0).fit(TABLE[COLUMNS], TABLE.y, TABLE.key)
REORDERINGS = {
    "merge": lambda f: f[["id", "key", *COLUMNS]].merge(f[["id", "y"]], on="id"),
    "set_index": lambda f: f.assign(copy=f.key).set_index("copy"),
    "sort_values": lambda f: f.sort_values("key"),
    "shuffle": lambda f: f.shuffle("key"),
}


@pytest.fixture(scope="module", params=["threads", "cluster"])
def scheduler(request):
    is_local = request.param == "threads"
    with nullcontext() if is_local else Client(request.getfixturevalue("cluster")):
        yield


def frame():
    return dd.from_pandas(TABLE, npartitions=3)


def assert_right_fit(X, y, weight):
    model = make_model(1, eps=0).fit(X, y, weight)
    assert_allclose(model.coef_, EXPECTED.coef_, atol=1e-9)
    assert model.objective_ == pytest.approx(EXPECTED.objective_, rel=1e-10)
    return model


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize("name", REORDERINGS)
class TestAfterReordering:
    def test_one_frame_stays_paired(self, name):
        moved = REORDERINGS[name](frame())
        X = moved.drop(columns=["y", "key", "id"])
        model = assert_right_fit(X, moved["y"] * 1.0, moved["key"])
        assert model.score(X, moved["y"]) == pytest.approx(
            EXPECTED.score(TABLE[COLUMNS], TABLE.y)
        )

    def test_y_from_before_is_refused(self, name):
        with pytest.raises(ValueError, match="different orders"):
            make_model(1).fit(REORDERINGS[name](frame())[COLUMNS], frame()["y"])

    def test_arrays_are_refused(self, name):
        moved = REORDERINGS[name](frame())
        with pytest.raises(ValueError, match="shuffled separately"):
            make_model(1).fit(moved[COLUMNS].to_dask_array(), moved["y"].to_dask_array())

    def test_a_persisted_frame_is_fitted(self, name):
        kept = REORDERINGS[name](frame()).persist()
        assert_right_fit(kept[COLUMNS], kept["y"], kept["key"])


@pytest.mark.usefixtures("scheduler")
def test_persisted_apart():
    indexed = frame().set_index("key")
    with pytest.raises(ValueError, match="index has repeats"):
        make_model(1).fit(indexed[COLUMNS].persist(), indexed["y"].persist())
    assert_right_fit(*(frame()[name].persist() for name in (COLUMNS, "y", "key")))


def test_an_in_memory_y_in_another_order_is_refused():
    """from_pandas sorts X by its index."""
    mixed = TABLE.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="indexes differ"):
        make_model(1).fit(dd.from_pandas(mixed[COLUMNS], npartitions=3), mixed.y)


UNORDERED = {
    "shuffle": lambda f: f.shuffle("key"),
    "groupby": lambda f: f.groupby("id").mean(split_out=2),
    "drop_duplicates": lambda f: f.drop_duplicates("id"),
}


@pytest.mark.parametrize("name", UNORDERED)
def test_data_in_memory_beside_unordered_work_is_refused(name):
    moved = UNORDERED[name](frame()).reset_index(drop=True)
    table = moved.compute().reset_index(drop=True)
    for X, y in [
        (table[COLUMNS], moved["y"]),
        (table[COLUMNS].to_numpy(), moved["y"]),
        (moved[COLUMNS], table.y),
        (moved[COLUMNS], table.y.to_numpy()),
    ]:
        with pytest.raises(ValueError, match=r"different orders.*one DataFrame"):
            make_model(1).fit(X, y)


@pytest.mark.parametrize(
    "work",
    [
        lambda f: f.repartition(npartitions=2),
        lambda f: f[f.key >= 0].assign(a=lambda g: g.a + 0 * g.a.mean()),
        lambda f: dd.concat([f.partitions[:1], f.partitions[1:]]),
    ],
)
def test_data_in_memory_beside_ordered_work_is_fitted(work):
    assert_right_fit(work(frame())[COLUMNS], TABLE.y.to_numpy(), TABLE.key.to_numpy())


def test_an_array_beside_a_table_that_dask_sorted_is_refused():
    mixed = TABLE.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="arrays have no index"):
        make_model(1).fit(dd.from_pandas(mixed[COLUMNS], 3), mixed.y.to_numpy())


def unstable(change):
    return frame().map_partitions(change, meta=TABLE.iloc[:0])


@pytest.mark.usefixtures("scheduler")
def test_rows_in_another_order_at_each_read():
    moving = unstable(lambda part: part.sample(frac=1))
    X, y = moving[COLUMNS], moving["y"]
    assert_right_fit(X, y, moving["key"])
    model = make_model(1.5).fit(X, y)
    assert model.objective_ == pytest.approx(
        objective(1.5, TABLE.y - model.predict(TABLE[COLUMNS]))
    )
    coreset = lp.CoresetRegressor(Ridge(), sampler=lp.LpRowSampler(sample_size=500)).fit(
        X, y
    )
    assert_allclose(coreset.estimator_.coef_, [1, 2, 3], atol=0.4)
    for call in (
        lambda: lp.LpRowSampler(sample_size=500).fit(X),
        lambda: lp.leverage_scores(X),
        lambda: make_model(1).fit(X, TABLE.y.to_numpy()),
    ):
        with pytest.raises(ValueError, match="persist"):
            call()


@pytest.mark.usefixtures("scheduler")
@pytest.mark.parametrize(
    "change",
    [
        lambda part: part.assign(b=part.b + 1e-9 * np.random.default_rng().random()),
        lambda part: part.assign(y=np.random.default_rng().permutation(part.y)),
        lambda part: part[np.random.default_rng().random(len(part)) < 0.5],
    ],
)
def test_changing_contents_are_refused(change):
    moving = unstable(change)
    with pytest.raises(ValueError, match=r"changed.*persist"):
        make_model(1).fit(moving[COLUMNS], moving["y"])


@pytest.mark.usefixtures("scheduler")
def test_columns_are_matched_by_name(tmp_path):
    TABLE[COLUMNS][: N // 2].to_csv(tmp_path / "0.csv", index=False)
    TABLE[COLUMNS[::-1]][N // 2 :].to_csv(tmp_path / "1.csv", index=False)
    X = dd.read_csv(tmp_path / "*.csv")
    model = assert_right_fit(X, TABLE.y, TABLE.key)
    assert_allclose(
        model.predict(X).compute(), EXPECTED.predict(TABLE[COLUMNS]), atol=1e-8
    )
    identity = lp.SparseEmbeddingTransformer(2, eps=0.01).fit_transform(X)
    assert_allclose(identity.to_dask_array().compute(), TABLE[COLUMNS], atol=1e-12)


def test_a_partition_with_other_columns_is_refused():
    parts = [TABLE[COLUMNS], TABLE[["a", "b", "y"]]]
    X = dd.from_map(
        lambda k: parts[k], range(2), meta=parts[0][:0], enforce_metadata=False
    )
    with pytest.raises(ValueError, match=r"has the columns \['a', 'b', 'y'\]"):
        lp.leverage_scores(X)


@pytest.mark.usefixtures("scheduler")
def test_masks_are_never_dropped():
    X, y = (
        da.from_array(TABLE[COLUMNS].to_numpy(), (3_000, 2)),
        da.from_array(TABLE.y.to_numpy(), 700),
    )
    masked = da.ma.masked_greater(X, 3)
    for call in (
        lambda: make_model(1).fit(X, da.ma.masked_greater(y, 9)),
        lambda: make_model(1).fit(X, y, da.ma.masked_greater(y**2, 99)),
        lambda: make_model(1).fit(masked, y),
        lambda: make_model(1).fit(X, y).predict(masked).compute(),
        lambda: lp.SparseEmbeddingTransformer(2, eps=0.01).fit_transform(masked),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


def test_the_identity_embedding_validates():
    X = da.from_array(np.r_[np.ones((9, 2)), [[1, np.nan]]], (4, 2))
    with pytest.raises(ValueError, match="NaN, in column 1"):
        lp.SparseEmbeddingTransformer().fit_transform(X)


@pytest.mark.parametrize("is_in_memory", [False, True])
def test_the_source_is_read_once_for_each_pass(is_in_memory):
    reads = []

    def read(part):
        reads.append(part)
        return TABLE.iloc[part * 2_000 : (part + 1) * 2_000]

    lazy = dd.from_map(read, range(4), meta=TABLE.iloc[:0])
    others = TABLE if is_in_memory else lazy
    with dask.config.set(scheduler="threads"):
        model = make_model(1).fit(lazy[COLUMNS], others["y"], others["key"])
    # The first read counts the rows and looks at them. Embedding and sampling follow.
    assert len(reads) == 4 * (3 + model.n_iter_) <= 4 * 8


def test_a_shape_is_refused_before_any_read():
    def read(_):
        raise AssertionError("read")

    wide = dd.from_map(read, range(2), meta=pd.DataFrame(np.empty((0, 10_001))))
    with pytest.raises(ValueError, match="limit is 10,000"):
        make_model(1, certify=False).fit(wide, wide[0])
    with pytest.raises(ValueError, match="feature"):
        EXPECTED.score(wide.rename(columns=str), wide[0])


def test_an_in_memory_y_is_sent_once(cluster, monkeypatch):
    X = da.random.default_rng(0).standard_normal((400_000, 2), chunks=(100_000, 2))
    y, sent = np.random.default_rng(0).standard_normal(400_000), []
    with Client(cluster) as client:
        send = client._send_to_scheduler

        def measured(message):
            if message["op"] == "update-graph":
                sent.append(sum(memoryview(frame).nbytes for frame in dumps(message)))
            send(message)

        monkeypatch.setattr(client, "_send_to_scheduler", measured)
        make_model(1).fit(X, y)
    assert y.nbytes < sum(sent) < 1.5 * y.nbytes


@pytest.mark.parametrize(
    "model",
    [make_model(1), make_model(("q", [0.8, 0.1])), lp.CoresetRegressor(Ridge())],
    ids=["lp", "quantiles", "coreset"],
)
def test_score(model):
    X, y, weight = TABLE[COLUMNS], TABLE.y, TABLE.key
    expected = pytest.approx(model.fit(X, y).score(X, y, weight), abs=1e-9)
    lazy = frame()
    assert model.score(lazy[COLUMNS], lazy["y"], lazy["key"]) == expected
    assert model.score(lazy[COLUMNS], y, weight) == expected
    model.fit(X.to_numpy(), y)
    assert model.score(
        lazy[COLUMNS].values, lazy["y"].values, lazy["key"].values
    ) == pytest.approx(model.score(X.to_numpy(), y, weight), abs=1e-9)
