"""Benchmarks of fixed effects, wide dense data and the lasso."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import workloads
from peers import run_solver
from ratios import Row, allocated, fit
from release import released_package
from timing import compare, seconds, table

from sklearn_lpsketch import SketchedQuantileRegressor, quantile_path

# Seconds for each peer's process.
CAP = 420


def _against(name: str, X: Any, y: Any, peer: str, repeats: int) -> Row:
    default, exact = compare([fit(X, y), fit(X, y, eps=0)], repeats)
    other = run_solver(peer, X, y, CAP)
    return (
        name,
        f"{len(y):,} × {X.shape[1]:,}",
        default,
        exact,
        peer,
        other.failure or other.seconds,
        other.seconds / default,
        other.seconds / exact,
    )


def unpenalised() -> None:
    def rows() -> Iterator[Row]:
        yield _against("panel", *workloads.panel(), "quantreg sfn", 3)
        yield _against("panel", *workloads.panel(20_000, 2_000), "quantreg sfn", 5)
        yield _against("factors", *workloads.factors(), "quantreg sfn", 3)
        yield _against("wide", *workloads.wide(), "conquer", 3)
        yield _against("wide, correlated", *workloads.wide(correlation=0.9), "conquer", 3)
        for shape in [(50_000, 300), (10_000, 100), (1_000_000, 100)]:
            yield _against("dense", *workloads.dense(*shape), "conquer", 5)

    header = ["problem", "shape", "default s", "eps=0 s", "peer", "peer s"]
    table("Many columns", [*header, "speed-up", "speed-up, eps=0"], rows())


def scaling() -> None:
    def rows() -> Iterator[Row]:
        for name, (X, y) in [
            ("panel", workloads.panel(100_000, 5_000)),
            ("panel", workloads.panel()),
            ("crossed", workloads.crossed()),
        ]:
            megabytes = allocated(fit(X, y)) / 1e6
            yield (
                name,
                f"{len(y):,} × {X.shape[1]:,}",
                seconds(fit(X, y)),
                round(megabytes),
            )

    def older() -> Iterator[Row]:
        for n, d in [(50_000, 300), (10_000, 100)]:
            X, y = workloads.dense(n, d)
            before = partial(old.SketchedLpRegressor(eps=0).fit, X, y)
            times = compare([fit(X, y, eps=0), before], 3)
            yield f"{n:,} × {d}", times[1] / times[0]

    table("Growth with the fixed effects", ["problem", "shape", "s", "MB"], rows())
    with released_package() as old:
        table("Exact dense fits against release 0.1.0", ["shape", "speed-up"], older())


def lasso() -> None:
    def rows() -> Iterator[Row]:
        for n, d, alpha in workloads.LASSO:
            X, y = workloads.few_effects(n, d)
            (ours,) = compare(
                [partial(SketchedQuantileRegressor(alpha=alpha).fit, X, y)], 7
            )
            other = run_solver("conquer.reg", X, y, CAP, alpha)
            largest = quantile_path(X, y, alphas=1).alphas[0]
            ratios = []
            for least in (alpha, largest * (1e-3 if n > d else 1e-2)):
                path = partial(
                    quantile_path, X, y, alphas=np.geomspace(largest, least, 50)
                )
                cold = partial(SketchedQuantileRegressor(alpha=least).fit, X, y)
                times = compare([path, cold], 3 if least == alpha else 1)
                ratios += [times[0], times[0] / times[1]]
            shown = other.failure or other.seconds
            yield f"{n:,} × {d:,}", alpha, ours, shown, other.seconds / ours, *ratios

    header = ["shape", "alpha", "ours s", "conquer.reg s", "speed-up"]
    paths = ["path to alpha s", "/ one fit", "default path s", "/ one fit"]
    table("The lasso", [*header, *paths], rows())


def main() -> None:
    unpenalised()
    scaling()
    lasso()
