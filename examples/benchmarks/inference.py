"""Benchmarks of `summarize`."""

from functools import partial
from typing import Any

import workloads
from peers import run_solver
from timing import compare, table

from sklearn_lpsketch import SketchedQuantileRegressor, summarize


def _fit_and_summarize(X: Any, y: Any, **options: Any) -> None:
    summarize(SketchedQuantileRegressor().fit(X, y), X, y, **options)


def main() -> None:
    X, y = workloads.dense()
    model, exact = SketchedQuantileRegressor().fit(X, y), SketchedQuantileRegressor(eps=0)
    summary, one = compare([partial(summarize, model, X, y), partial(exact.fit, X, y)], 9)
    rows: list[tuple[Any, ...]] = [
        ("a summary of dense", summary, "our exact fit", one, one / summary)
    ]
    X, y = workloads.dense(200_000, 20)
    for name, options, peer in [
        ("a fit and its summary", {}, "statsmodels"),
        ("a fit and 200 bootstrap draws", {"method": "bootstrap"}, "quantreg pxy"),
    ]:
        (ours,) = compare([partial(_fit_and_summarize, X, y, **options)], 5)
        other = run_solver(peer, X, y, cap=400)
        rows.append(
            (name, ours, peer, other.failure or other.seconds, other.seconds / ours)
        )
    table("Inference", ["work", "ours s", "against", "its s", "speed-up"], rows)
