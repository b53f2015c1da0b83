"""Where the time of an exact fit goes, as `verbose` reports it."""

import statistics
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import workloads
from timing import compare, pass_times, table

from sklearn_lpsketch import SketchedLpRegressor

# The first word with which `verbose` describes each stage's passes.
STAGES = {
    "summarising": "embed",
    "drawing": "sample",
    "improving": "Newton steps",
    "collecting": "collect",
    "checking": "verify",
}
NAMES = [*STAGES.values(), "the rest", "total"]


def _stage_times(X: Any, y: Any) -> Counter[str]:
    passes, total = pass_times(partial(SketchedLpRegressor(eps=0, verbose=1).fit, X, y))
    times: Counter[str] = Counter()
    for name, time in passes:
        if stage := STAGES.get(name.split()[0]):
            times[stage] += time
    times["the rest"], times["total"] = total - times.total(), total
    return times


def _rows() -> Iterator[tuple[Any, ...]]:
    for problem in workloads.L1_OPTIMUM:
        X, y = getattr(workloads, problem)()
        (unit,) = compare([partial(X.__matmul__, np.ones(X.shape[1]))], 15, 0.0)
        runs = [_stage_times(X, y) for _ in range(9)]
        means = (statistics.mean(run[name] for run in runs) for name in NAMES)
        yield problem, 1e3 * unit, *(round(mean / unit, 1) for mean in means)


def main() -> None:
    table("stages", ["problem", "X @ v, ms", *NAMES], _rows())
