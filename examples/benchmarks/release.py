"""Compare with release 0.1.0, which is taken from this repository's history."""

import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import workloads
from ratios import allocated
from sklearn.linear_model import Ridge
from timing import compare, table

import sklearn_lpsketch

RELEASE = "6053637"
SMALL = [(90, 1), (1_000, 5), (10_000, 10)]


@contextmanager
def released_package() -> Iterator[Any]:
    """Import the release under another name."""
    command = ["git", "archive", f"{RELEASE}:sklearn_lpsketch"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder) / "released", filter="data")
        sys.path.insert(0, folder)
        yield importlib.import_module("released")
        sys.path.remove(folder)


def speed_ups() -> None:
    def row(name: str, X: Any, y: Any, repeats: int, pause: float) -> tuple[Any, ...]:
        fits = [
            partial(package.SketchedLpRegressor(eps=eps).fit, X, y)
            for eps in (0.01, 0)
            for package in (sklearn_lpsketch, old)
        ]
        new, before, exact, exact_before = compare(fits, repeats, pause)
        megabytes = (allocated(fit) / 1e6 for fit in fits[:2])
        return (
            name,
            1e3 * new,
            before / new,
            1e3 * exact,
            exact_before / exact,
            *megabytes,
        )

    def rows() -> Iterator[tuple[Any, ...]]:
        for name in workloads.L1_OPTIMUM:
            yield row(name, *getattr(workloads, name)(), 11, 0.05)
        for n, d in SMALL:
            yield row(f"{n:,} × {d}", *workloads.dense(n, d), 101, 0.0)

    def others() -> Iterator[tuple[Any, ...]]:
        for name in ("dense", "onehot"):
            X, y = getattr(workloads, name)()
            calls = [
                partial(call, package, X, y)
                for call in (_smooth, _coreset, _stream)
                for package in (sklearn_lpsketch, old)
            ]
            times = compare(calls, 5)
            yield name, *(b / a for a, b in zip(times[::2], times[1::2], strict=True))

    with released_package() as old:
        header = ["problem", "default ms", "speed-up", "eps=0 ms", "speed-up"]
        table("Against release 0.1.0", [*header, "MB", "its MB"], rows())
        header = ["problem", "p=1.5", "CoresetRegressor", "partial_fit"]
        table("Other speed-ups over release 0.1.0", header, others())


def _smooth(package: Any, X: Any, y: Any) -> None:
    package.SketchedLpRegressor(1.5).fit(X, y)


def _coreset(package: Any, X: Any, y: Any) -> None:
    sampler = package.LpRowSampler(sample_size=20_000)
    package.CoresetRegressor(Ridge(), sampler=sampler).fit(X, y)


def _stream(package: Any, X: Any, y: Any) -> None:
    package.SketchedLpRegressor().partial_fit(X, y)
