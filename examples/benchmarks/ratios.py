"""Benchmarks that compare two times, or one time across sizes."""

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
from peers import run_solver
from sklearn.linear_model import LinearRegression, QuantileRegressor
from timing import compare, seconds, table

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

    header = ["problem", "SciPy s", "p=2 s", "speed-up", "p=1 / p=2", "p=1.5 / p=2"]
    table("Embedding to 2,000 rows", header, rows())


def normal_equations(X: Any, y: Any) -> Any:
    gram, sums = X.T @ X, np.ones(len(y)) @ X
    gram = gram.toarray() if sp.issparse(gram) else gram
    matrix = np.block([[len(y), sums], [sums[:, None], gram]])
    return scipy.linalg.solve(matrix, np.r_[y.sum(), y @ X], assume_a="pos")


def losses() -> None:
    def rows() -> Iterator[Row]:
        for name in ("dense", "onehot"):
            X, y = getattr(workloads, name)()
            nine = partial(SketchedQuantileRegressor(np.arange(1, 10) / 10).fit, X, y)
            theirs = (
                partial(LinearRegression().fit, X, y),
                partial(normal_equations, X, y),
            )
            one, between, several, *squares = compare(
                [fit(X, y), fit(X, y, 1.5), nine, fit(X, y, 2), *theirs], 3
            )
            yield name, one, between / one, several / one, *squares

    header = ["problem", "p=1 s", "p=1.5 / p=1", "nine quantiles / one", "p=2 s"]
    table("Other losses", [*header, "LinearRegression s", "normal equations s"], rows())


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
    table("Containers, on dense", ["container", "time / array's"], rows)


def small() -> None:
    def rows() -> Iterator[Row]:
        for n, d in [(90, 1), (100, 5), (100, 20), (1_000, 5), (10_000, 5)]:
            X, y = workloads.dense(n, d)
            theirs = partial(QuantileRegressor(alpha=0).fit, X, y)
            ours, other = compare([fit(X, y), theirs], 3 if n > 1_000 else 15)
            yield f"{n:,} × {d}", 1e3 * ours, 1e3 * other, other / ours

    table("Small data", ["shape", "ours ms", "QuantileRegressor ms", "speed-up"], rows())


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

    header = ["rows", "dense, d=20: s", "ns / nonzero", "MB", "onehot: s", "ns / nonzero"]
    table("Growth with the rows", header, rows())


def width() -> None:
    def row(name: str, X: Any, y: Any, peer: str) -> Row:
        default, exact = compare(
            [fit(X, y), fit(X, y, eps=0)], 3 if X.shape[1] < 500 else 1
        )
        other = run_solver(peer, X, y, cap=60)
        shown = other.failure or other.seconds
        return (
            name,
            f"{len(y):,} × {X.shape[1]:,}",
            default,
            exact,
            peer,
            shown,
            other.seconds / default,
        )

    def rows() -> Iterator[Row]:
        for d in (10, 100, 300, 1_000):
            yield row("dense", *workloads.dense(min(10**8 // d, 10**6), d), "conquer")
        for d in (300, 1_000, 3_000):
            levels = (d * 6 // 10, d * 3 // 10, d // 10)
            yield row("onehot", *workloads.onehot(10**6, levels), "quantreg sfn")

    header = ["problem", "shape", "eps=0.01 s", "eps=0 s", "peer", "peer s", "speed-up"]
    table("Growth with the columns", header, rows())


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

    header = ["dtype", "order", "map %", "map, eps=0 %", "in memory %", "map s"]
    with tempfile.TemporaryDirectory() as folder:
        table("Allocation as a share of X, 2,000,000 × 100", header, rows(Path(folder)))
