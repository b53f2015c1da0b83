"""Benchmarks that compare two times, or one time across sizes."""

import contextlib
import statistics
import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp
import workloads
from peers import pyqreg2
from sklearn.linear_model import LinearRegression, QuantileRegressor
from timing import compare, pass_times, seconds, table

from sklearn_lpsketch import (
    SketchedLpRegressor,
    SketchedQuantileRegressor,
    SparseEmbeddingTransformer,
)

Row = tuple[Any, ...]


def fit(X: Any, y: Any, p: float = 1.0, **options: Any) -> Any:
    return partial(SketchedLpRegressor(p, **options).fit, X, y)


def embeddings() -> None:
    def rows() -> Iterator[Row]:
        for name in ("dense", "onehot"):
            X, _ = getattr(workloads, name)()
            ours = [
                partial(SparseEmbeddingTransformer(p, sketch_size=2000).fit_transform, X)
                for p in (2, 1, 1.5)
            ]
            theirs = partial(scipy.linalg.clarkson_woodruff_transform, X, 2000)
            scipy_time, two, one, between = compare([theirs, *ours], 15)
            yield name, scipy_time, two, scipy_time / two, one / two, between / two

    header = ["problem", "SciPy, s", "ours at p=2, s", "speed-up"]
    table("embeddings", [*header, "p=1 over p=2", "p=1.5 over p=2"], rows())


def normal_equations(X: Any, y: Any) -> Any:
    gram, sums = X.T @ X, np.ones(len(y)) @ X
    gram = gram.toarray() if sp.issparse(gram) else gram
    matrix = np.block([[len(y), sums], [sums[:, None], gram]])
    return scipy.linalg.solve(matrix, np.r_[y.sum(), y @ X], assume_a="pos")


def _other_losses(X: Any, y: Any) -> dict[str, float]:
    def quantiles(levels: Any) -> Any:
        return partial(SketchedQuantileRegressor(levels).fit, X, y)

    others = {
        "p=1.5": fit(X, y, 1.5),
        **{f"the quantile {level}": quantiles(level) for level in (0.1, 0.01, 0.001)},
        "nine quantiles": quantiles(np.arange(1, 10) / 10),
        "p=2": fit(X, y, 2),
        "plain normal equations, with no checks": partial(normal_equations, X, y),
    }
    slow = {
        "99 quantiles": quantiles(np.arange(1, 100) / 100),
        "LinearRegression": partial(LinearRegression().fit, X, y),
    }
    median, *times = compare([fit(X, y), *others.values()], 5)
    times += map(seconds, slow.values())
    return {name: time / median for name, time in zip(others | slow, times, strict=True)}


def losses() -> None:
    names = ("dense", "onehot")
    first, second = (_other_losses(*getattr(workloads, name)()) for name in names)
    table("losses", ["fit", *names], ((k, first[k], second[k]) for k in first))


def containers() -> None:
    X, y = workloads.dense()
    kinds = {
        "DataFrame": pd.DataFrame(X),
        "DataFrame of separate columns": pd.concat(
            [pd.Series(c.copy()) for c in X.T], axis=1
        ),
        "Fortran order": np.asfortranarray(X),
        "float32": X.astype(np.float32),
    }
    array, *times = compare([fit(Z, y) for Z in (X, *kinds.values())], 9)
    rows = ((name, time / array) for name, time in zip(kinds, times, strict=True))
    table("containers", ["container", "its time over a float64 array's"], rows)


def small() -> None:
    def rows() -> Iterator[Row]:
        for n, d in [(90, 1), (1_000, 5), (3_000, 5), (10_000, 10), (100_000, 10)]:
            X, y = workloads.dense(n, d)
            solvers = [fit(X, y, eps=0)]
            with contextlib.suppress(ImportError):
                solvers.append(pyqreg2(X, y))
            ours, other, *_ = [*compare(solvers, 51 if n < 10**5 else 7, 0.0), np.nan]
            highs = partial(QuantileRegressor(alpha=0).fit, X, y)
            yield (
                f"{n:,} × {d}",
                1e3 * ours,
                1e3 * other,
                1e3 * seconds(highs) if n < 10**4 else "not run",
            )

    table("small", ["shape", "ours, ms", "pyqreg2, ms", "scikit-learn, ms"], rows())


def dask() -> None:
    import dask.array as da
    import dask.dataframe as dd

    def row(name: str, X: Any, y: Any) -> Row:
        one_pass = statistics.median(
            time for _, time in pass_times(fit(X, y, verbose=1))[0]
        )
        (total,) = compare([lambda: X.sum().compute()], 3)
        return name, one_pass, total, one_pass / total

    X, y = workloads.dense(1_000_000, 10)
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y), 2_000).persist()
    rows = [
        row("array", da.from_array(X, (500, 10)).persist(), y),
        row("DataFrame", frame[list(frame.columns[:-1])], frame["y"]),
    ]
    table("dask", ["X", "a pass, s", "X.sum(), s", "ratio"], rows)


def growth() -> None:
    def rows() -> Iterator[Row]:
        for n in (1_000_000, 3_000_000, 10_000_000):
            X, y = workloads.dense(n, 20)
            (dense,), peak = compare([fit(X, y)], 5), allocated(fit(X, y))
            X, y = workloads.onehot(n)
            (onehot,) = compare([fit(X, y)], 3)
            yield (
                f"{n:,}",
                dense,
                1e9 * dense / (20 * n),
                peak / 1e6,
                onehot,
                1e9 * onehot / X.nnz,
            )

    dense = ["dense with 20 columns, s", "ns for each entry", "MB allocated"]
    table("growth", ["rows", *dense, "onehot, s", "ns for each nonzero"], rows())


def allocated(function: Any) -> int:
    """Return the most that Python and NumPy had allocated at once during a call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory() -> None:
    def rows(folder: Path) -> Iterator[Row]:
        X, y = workloads.dense(2_000_000, 100)
        for dtype in ("float32", "float64"):
            for order in "CF":
                array = np.asarray(X, dtype, order)
                np.save(folder / "X.npy", array)
                mapped = np.load(folder / "X.npy", mmap_mode="r")
                calls = fit(mapped, y), fit(mapped, y, eps=0), fit(array, y)
                shares = (100 * allocated(call) / array.nbytes for call in calls)
                yield dtype, order, *shares, seconds(calls[0])
                del mapped, calls

    header = [
        "dtype",
        "order",
        "memory map, %",
        "with eps=0, %",
        "array, %",
        "the map's fit, s",
    ]
    with tempfile.TemporaryDirectory() as folder:
        table("memory", header, rows(Path(folder)))
