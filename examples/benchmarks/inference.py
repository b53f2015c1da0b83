"""Benchmarks of `summarize` and `quantreg`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import workloads
from peers import run_solver
from timing import compare, table

from sklearn_lpsketch import FormulaEncoder, SketchedQuantileRegressor, summarize


def _fit_and_summarize(X: Any, y: Any, **options: Any) -> None:
    summarize(SketchedQuantileRegressor().fit(X, y), X, y, **options)


def _design_and_fit() -> list[float]:
    """Time both for `panel` as a table, whose firms are named by text."""
    X, y = workloads.panel()
    year, firm = (P @ np.arange(1, P.shape[1] + 1) for P in (X[:, 10:29], X[:, 29:]))
    data = pd.DataFrame(X[:, :10].toarray()).add_prefix("x")
    data = data.assign(year=year, firm=[f"firm {k:.0f}" for k in firm])
    design = partial(FormulaEncoder("y ~ . | firm + year").fit_transform, data)
    return compare(
        [design, partial(SketchedQuantileRegressor(eps=0).fit, design(), y)], 3
    )


def _rows() -> Iterator[tuple[Any, ...]]:
    X, y = workloads.dense()
    model, exact = SketchedQuantileRegressor().fit(X, y), SketchedQuantileRegressor(eps=0)
    methods = ("kernel", "adaptive")
    calls = [partial(summarize, model, X, y, method=method) for method in methods]
    one, *times = compare([partial(exact.fit, X, y), *calls], 9)
    for method, time in zip(methods, times, strict=True):
        yield f"the {method} summary of dense", time, "our exact fit", one, time / one
    design, one = _design_and_fit()
    yield (
        "the design of panel, from a formula",
        design,
        "our exact fit",
        one,
        design / one,
    )
    X, y = workloads.dense(200_000, 20)
    for name, options, peer in [
        ("a fit of 200,000 × 20 and its summary", {}, "statsmodels"),
        ("that fit and 200 bootstrap draws", {"method": "bootstrap"}, "quantreg pxy"),
    ]:
        (ours,) = compare([partial(_fit_and_summarize, X, y, **options)], 5)
        other = run_solver(peer, X, y, cap=400)
        yield name, ours, peer, other.failure or other.seconds, ours / other.seconds


def main() -> None:
    table("inference", ["work", "ours, s", "against", "its time, s", "ratio"], _rows())
