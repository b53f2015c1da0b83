"""How often 95% intervals cover: ``python examples/benchmarks/interval_coverage.py``.

The designs are in `coverage_designs.py`. An interval that cannot be computed counts as a
miss. A second table has the size of each joint test.
"""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from coverage_designs import DESIGNS, LARGE, clustered, plain, two_ways
from joblib import Parallel, delayed
from timing import table

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor, summarize

METHODS: dict[str, dict[str, Any]] = {
    "kernel": {},
    "adaptive": {"method": "adaptive"},
    "score": {"interval": "score"},
    "nid": {"method": "nid"},
    "iid": {"method": "iid"},
    "bootstrap": {"method": "bootstrap", "n_resamples": 100},
}
# The slopes are 1 at every quantile in these designs, which have eight columns.
JOINT = {
    "independent rows": lambda rng: plain(rng, d=8),
    "50 clusters": lambda rng: clustered(rng, 50, d=8),
    "clusters in two ways": lambda rng: two_ways(rng, d=8),
    "100 bootstrap draws": lambda rng: replace(
        plain(rng, d=8, n=1_000), options=METHODS["bootstrap"]
    ),
}
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]


def replicate(design: str, seed: int, methods: list[str]) -> list[float]:
    """Return whether each method's interval covers, and whether the first one warned."""
    trial, found, notes = DESIGNS[design](np.random.default_rng(seed)), [], []
    options = {"eps": 0, "n_jobs": 1, "random_state": seed}
    model = (
        SketchedQuantileRegressor(trial.quantile, **options)
        if trial.p == 1
        else SketchedLpRegressor(trial.p, **options)
    )
    model.fit(trial.X, trial.y, trial.options.get("sample_weight"))
    for method in methods:
        is_two_way = np.ndim(trial.options.get("clusters")) == 2
        if is_two_way if method == "bootstrap" else trial.p > 1 and method != "kernel":
            found.append(np.nan)
            continue
        with warnings.catch_warnings(action="ignore"):
            arguments = trial.options | METHODS[method]
            summary = summarize(model, trial.X, trial.y, random_state=seed, **arguments)
        is_computed = method == "score" or np.isfinite(summary.std_error[1])
        found.append(is_computed and summary.lower[1] <= trial.truth <= summary.upper[1])
        notes.append(summary.notes)
    return [*found, any(notes[:1])]


def rejections(design: str, seed: int) -> list[bool]:
    """Return whether the true slopes, and their equality, are rejected at 5%."""
    trial = JOINT[design](np.random.default_rng(seed))
    model = SketchedQuantileRegressor(LEVELS, eps=0, n_jobs=1, random_state=seed)
    model.fit(trial.X, trial.y)
    with warnings.catch_warnings(action="ignore"):
        summary = summarize(model, trial.X, trial.y, random_state=seed, **trial.options)
        tests = (
            summary.wald_test(summary.names[1:], 1, quantile=0.5),
            summary.test_equal_slopes(),
        )
    return [test.p_value < 0.05 for test in tests]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--bootstrapped", type=int, default=40, help="replications")
    parser.add_argument("--large", type=int, default=20, help="those of a large panel")
    options = parser.parse_args()

    def percent(design: str, count: int, methods: list[str]) -> list[str]:
        count = min(count, options.large) if design in LARGE else count
        runs = Parallel(-1)(delayed(replicate)(design, k, methods) for k in range(count))
        return ["" if np.isnan(x) else f"{100 * x:.0f}" for x in np.mean(runs, axis=0)]

    def row(design: str) -> list[str]:
        *quick, warned = percent(design, options.replications, list(METHODS)[:-1])
        drawn = (
            [""]
            if design in LARGE
            else percent(design, options.bootstrapped, ["bootstrap"])
        )
        return [design, *quick, drawn[0], warned]

    def sizes(design: str) -> list[str]:
        count = options.bootstrapped if "bootstrap" in design else options.replications
        runs = Parallel(-1)(delayed(rejections)(design, k) for k in range(count))
        return [design, *(f"{100 * x:.0f}" for x in np.mean(runs, axis=0))]

    table("coverage", ["design", *METHODS, "warned"], map(row, DESIGNS))
    table("joint_tests", ["design", "wald_test", "test_equal_slopes"], map(sizes, JOINT))


if __name__ == "__main__":
    main()
