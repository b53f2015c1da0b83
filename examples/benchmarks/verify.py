"""Check the promises on 20 seeds: ``python examples/benchmarks/verify.py``.

It exits with an error if a bound is false or a certified fit misses its `eps`.
"""

import pickle
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import workloads
from timing import table

from sklearn_lpsketch import SketchedLpRegressor

SEEDS = range(20)


def fits(X: Any, y: Any, **options: Any) -> list[SketchedLpRegressor]:
    return [SketchedLpRegressor(random_state=k, **options).fit(X, y) for k in SEEDS]


def certified(failures: list[str]) -> Iterator[tuple[Any, ...]]:
    for name, optimum in workloads.L1_OPTIMUM.items():
        X, y = getattr(workloads, name)()
        last_digit = 10.0 ** -len(str(optimum).split(".")[1])
        for eps in (0.1, 0.01, 0):
            models = fits(X, y, eps=eps)
            true = sum(m.lower_bound_ <= optimum + last_digit / 2 for m in models)
            gap = max(m.gap_ for m in models)
            if true < len(SEEDS) or gap > max(eps, 1e-9):
                failures.append(f"{name} at eps={eps}")
            excess = max(np.abs(y - m.predict(X)).sum() for m in models) / optimum - 1
            yield name, eps, true, gap, excess, max(m.n_iter_ for m in models)


def uncertified() -> Iterator[tuple[Any, ...]]:
    for name in workloads.L1_OPTIMUM:
        X, y = getattr(workloads, name)()
        for p, eps in [(1, 0.1), (1, 0.01), (2, 0.1)]:
            optimum = SketchedLpRegressor(p, eps=0).fit(X, y).lower_bound_
            models = fits(X, y, p=p, eps=eps, certify=False)
            excess = np.array([m.objective_ / optimum - 1 for m in models])
            yield (
                name,
                p,
                eps,
                models[0].sample_size_,
                np.sum(excess <= eps),
                excess.max(),
            )


def streamed() -> Iterator[tuple[Any, ...]]:
    X, y = workloads.skewed()
    excess, state = [], 0
    for seed in SEEDS:
        model = SketchedLpRegressor(random_state=seed)
        for start in range(0, len(y), 20_000):
            model.partial_fit(X[start : start + 20_000], y[start : start + 20_000])
            state = max(state, len(pickle.dumps(model)))
        excess.append(
            np.abs(y - model.predict(X)).sum() / workloads.L1_OPTIMUM["skewed"] - 1
        )
    yield 0.01, sum(value <= 0.01 for value in excess), max(excess), state / 1e6


if __name__ == "__main__":
    failures: list[str] = []
    header = ["problem", "eps", "true bounds", "worst gap", "worst excess", "most passes"]
    table("certified", header, certified(failures))
    header = ["problem", "p", "eps", "rows", "within eps", "worst excess"]
    table("uncertified", header, uncertified())
    header = ["eps", "within eps", "worst excess", "most state, MB"]
    table("streamed", header, streamed())
    sys.exit(f"Failed: {', '.join(failures)}" if failures else 0)
