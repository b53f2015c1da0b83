"""Benchmarks of fixed effects, wide dense data and the lasso."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import workloads
from peers import run_solver
from ratios import Row, fit
from timing import compare, shape_of, table, typical

from sklearn_lpsketch import SketchedQuantileRegressor, quantile_path

# Seconds for each peer's process.
CAP = 420


def _against(name: str, X: Any, y: Any, peer: str) -> Row:
    """Quick fits are repeated without a pause, as the other solver's are."""
    rounds = [[typical(fit(X, y, eps=eps)) for eps in (0.01, 0)] for _ in range(3)]
    default, exact = np.median(rounds, axis=0)
    other = run_solver(peer, X, y, CAP)
    speed_ups = other.seconds / default, other.seconds / exact
    return (
        name,
        shape_of(X),
        default,
        exact,
        peer,
        other.failure or other.seconds,
        *speed_ups,
    )


def unpenalised() -> None:
    def rows() -> Iterator[Row]:
        for name in ("panel", "price_slopes", "long_spline", "job_moves", "factors"):
            yield _against(name, *getattr(workloads, name)(), "quantreg sfn")
        yield _against("mostly_dummies", *workloads.mostly_dummies(), "quantreg fnb")
        for shape in [(10_000, 100), (1_000_000, 100), (50_000, 300), (100_000, 1_000)]:
            yield _against("dense", *workloads.dense(*shape), "conquer")
        yield _against("correlated", *workloads.wide(correlation=0.9), "conquer")

    header = ["problem", "shape", "default, s", "eps=0, s", "other solver", "its time, s"]
    table("many_columns", [*header, "speed-up", "speed-up, eps=0"], rows())


def scaling() -> None:
    def rows() -> Iterator[Row]:
        for name, arguments in [
            ("panel", (100_000, 5_000)),
            ("panel", ()),
            ("crossed", ()),
            ("job_moves", (1_000_000, 150_000, 30_000)),
        ]:
            X, y = getattr(workloads, name)(*arguments)
            ours = run_solver("ours, eps=0", X, y, CAP)
            yield name, shape_of(X), ours.seconds, round(ours.peak_bytes / 1e6, 0)

    table("levels", ["problem", "shape", "eps=0, s", "added memory, MB"], rows())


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

    header = ["shape", "alpha", "ours, s", "conquer.reg, s", "speed-up"]
    paths = ["path to alpha, s", "in fits", "default path, s", "in fits"]
    table("lasso", [*header, *paths], rows())
