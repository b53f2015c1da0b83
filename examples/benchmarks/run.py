"""The speed benchmark: ``python examples/benchmarks/run.py [PART ...]``.

The peers are optional. A missing one is shown as such.
"""

import argparse
import json
import statistics
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import inference
import many_columns
import numpy as np
import ratios
import release
import workloads
from peers import OURS, PEERS, Outcome, run_solver
from timing import compare, describe_machine, pass_times, table

from sklearn_lpsketch import SketchedLpRegressor

# We and the peers within this factor of the fastest are run five times, in turns.
CONTENDING = 3
# The first word with which `verbose` describes each stage's passes.
STAGES = {
    "summarising": "embed",
    "drawing": "sample",
    "improving": "Newton",
    "collecting": "screen",
    "checking": "verify",
}


def measure(X: Any, y: Any, cap: float) -> dict[str, Outcome]:
    """Return each solver's run of median time."""
    runs = {name: [run_solver(name, X, y, cap)] for name in [*OURS, *PEERS]}
    finished = {k: runs[k][0].seconds for k in PEERS if not runs[k][0].failure}
    limit = CONTENDING * min(finished.values(), default=0)
    for name in 4 * [*OURS, *(k for k, time in finished.items() if time < limit)]:
        if not (again := run_solver(name, X, y, cap)).failure:
            runs[name].append(again)
    ordered = {name: sorted(runs[name], key=lambda run: run.seconds) for name in runs}
    return {name: its[(len(its) - 1) // 2] for name, its in ordered.items()}


def against_peers(problem: str, cap: float) -> dict[str, Any]:
    X, y = getattr(workloads, problem)()
    outcomes = measure(X, y, cap)
    optimum = np.nanmin([outcome.loss for outcome in outcomes.values()])
    # A wrong answer is no finish, however quick.
    good = {k: o.seconds for k, o in outcomes.items() if o.loss <= 1.01 * optimum}
    fastest = min((time for name, time in good.items() if name in PEERS), default=np.nan)
    rows = (
        (name, o.failure, "", "", "")
        if o.failure
        else (
            name,
            o.seconds,
            fastest / o.seconds,
            o.loss / optimum - 1,
            round(o.peak_bytes / 1e6, 0),
        )
        for name, o in outcomes.items()
    )
    table(problem, ["solver", "s", "× fastest peer", "excess loss", "peak MB"], rows)
    return {"shape": X.shape, "seconds": good}


def stage_times(X: Any, y: Any, eps: float) -> Counter[str]:
    """Return the seconds in each kind of pass, as `verbose` reports them."""
    passes, total = pass_times(partial(SketchedLpRegressor(eps=eps, verbose=1).fit, X, y))
    times: Counter[str] = Counter()
    for name, time in passes:
        times[STAGES.get(name.split()[0], "other")] += time
    times["in memory"], times["total"] = total - times.total() + times["other"], total
    return times


def stages(problems: list[str]) -> None:
    names = ["embed", "sample", "Newton", "screen", "verify", "in memory", "total"]

    def rows() -> Iterator[tuple[Any, ...]]:
        for problem in problems:
            X, y = getattr(workloads, problem)()
            (unit,) = compare([partial(X.__matmul__, np.ones(X.shape[1]))], 15)
            for eps in (0.01, 0):
                runs = [stage_times(X, y, eps) for _ in range(9)]
                means = (statistics.mean(run[name] for run in runs) for name in names)
                yield problem, eps, 1e3 * unit, *(round(mean / unit, 1) for mean in means)

    table(
        "Our time, in multiples of X @ v", ["problem", "eps", "X @ v ms", *names], rows()
    )


def main() -> None:
    others = [
        "embeddings",
        "losses",
        "tails",
        "containers",
        "small",
        "growth",
        "memory",
        "dask",
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help=f"any of peers, release, stages, columns, inference, {', '.join(others)}",
    )
    parser.add_argument("--problems", nargs="+", default=list(workloads.L1_OPTIMUM))
    parser.add_argument("--cap", type=float, default=45, help="seconds for each peer")
    parser.add_argument("--save", type=Path, help="a JSON file for chart.py")
    options = parser.parse_args()
    known = ["peers", "release", "stages", "columns", "inference", *others]
    if unknown := set(options.parts) - set(known):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print(describe_machine())
    for part in options.parts or known:
        if part == "peers":
            times = {name: against_peers(name, options.cap) for name in options.problems}
            if options.save:
                options.save.write_text(json.dumps(times))
        elif part == "release":
            release.speed_ups()
        elif part == "columns":
            many_columns.main()
        elif part == "inference":
            inference.main()
        elif part == "stages":
            stages(options.problems)
        else:
            getattr(ratios, part)()


if __name__ == "__main__":
    main()
