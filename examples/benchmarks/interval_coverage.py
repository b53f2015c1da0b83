"""How often 95% intervals cover: ``python examples/benchmarks/interval_coverage.py``.

Each design has 4,000 rows, four normal columns and normal noise, and is fitted at the
median, unless its name says otherwise. The interval is for the first slope. One that
cannot be computed counts as a miss.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from joblib import Parallel, delayed
from scipy import stats
from scipy.optimize import minimize_scalar
from timing import table

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor, summarize

N = 4_000
METHODS: dict[str, dict[str, Any]] = {
    "kernel": {},
    "score": {"interval": "score"},
    "nid": {"method": "nid"},
    "iid": {"method": "iid"},
    "bootstrap": {"method": "bootstrap", "n_resamples": 100},
}
Generator = np.random.Generator


@dataclass
class Trial:
    X: Any
    y: Any
    quantile: float = 0.5
    truth: float = 1.0
    options: dict[str, Any] = field(default_factory=dict)
    p: float = 1.0


def plain(
    rng: Generator, noise: Any = stats.norm, quantile: float = 0.5, d: int = 4, n: int = N
) -> Trial:
    X = rng.standard_normal((n, d))
    return Trial(X, X.sum(axis=1) + noise.rvs(size=n, random_state=rng), quantile)


def uneven(rng: Generator, p: float = 1.0) -> Trial:
    X = np.c_[rng.lognormal(size=N), rng.standard_normal((N, 3))]
    return Trial(X, X.sum(axis=1) + (0.2 + X[:, 0]) * rng.standard_normal(N), p=p)


def dummy(rng: Generator, count: int, quantile: float = 0.5) -> Trial:
    X = np.c_[np.arange(N) < count, rng.standard_normal((N, 3))]
    return Trial(X, X.sum(axis=1) + rng.standard_normal(N), quantile)


def _rounded_truth() -> float:
    """Minimise the mean ``abs(round(s + noise) - slope * s)``; s is the columns' sum."""
    s, y = np.linspace(-10, 10, 2_001)[:, None], np.arange(-15, 16)
    chance = stats.norm.pdf(s / 2) * (
        stats.norm.cdf(y + 0.5 - s) - stats.norm.cdf(y - 0.5 - s)
    )
    return float(minimize_scalar(lambda slope: (chance * np.abs(y - slope * s)).sum()).x)


def rounded(rng: Generator) -> Trial:
    trial = plain(rng)
    return Trial(trial.X, trial.y.round(), truth=_rounded_truth())


def near_a_jump(rng: Generator) -> Trial:
    """In one group, 50.7% of the whole numbers y are at most their median of 1."""
    x = 1.0 * (rng.random(N) < 0.5)
    return Trial(x[:, None], np.round(1.482 * x + rng.standard_normal(N)))


def weighted(rng: Generator) -> Trial:
    trial = plain(rng)
    trial.options = {"sample_weight": rng.lognormal(size=N), "weight_type": "sampling"}
    return trial


def clustered(rng: Generator, count: int, treated: int = 0) -> Trial:
    """Clusters carry half the variance of the noise and of the first column."""
    label = np.arange(N) % count

    def correlated() -> Any:
        return (rng.standard_normal(count)[label] + rng.standard_normal(N)) / 2**0.5

    X = np.c_[label < treated if treated else correlated(), rng.standard_normal((N, 3))]
    return Trial(X, X.sum(axis=1) + correlated(), options={"clusters": label})


def short_panel(rng: Generator) -> Trial:
    unit, x = np.arange(1_000) // 5, rng.uniform(0, 3, 1_000)
    X = sp.csr_array(np.c_[x, np.eye(200)[unit, 1:]])
    y = x + rng.standard_normal(200)[unit] + (0.2 + x) * rng.standard_normal(1_000)
    return Trial(X, y, 0.9, 1 + stats.norm.ppf(0.9))


DESIGNS: dict[str, Callable[[Generator], Trial]] = {
    "iid": plain,
    "uneven noise": uneven,
    "Cauchy noise": lambda rng: plain(rng, stats.cauchy),
    "lognormal weights": weighted,
    "50 clusters": lambda rng: clustered(rng, 50),
    "quantile 0.02": lambda rng: plain(rng, quantile=0.02),
    "Cauchy noise, quantile 0.02": lambda rng: plain(rng, stats.cauchy, 0.02),
    "quantile 0.001": lambda rng: plain(rng, quantile=0.001),
    "a dummy with 10 rows": lambda rng: dummy(rng, 10),
    "a dummy with 30 rows, quantile 0.9": lambda rng: dummy(rng, 30, 0.9),
    "rounded y": rounded,
    "whole y near a jump, one dummy": near_a_jump,
    "40 columns, quantile 0.1": lambda rng: plain(rng, quantile=0.1, d=40),
    "10 clusters": lambda rng: clustered(rng, 10),
    "2 treated clusters of 50": lambda rng: clustered(rng, 50, 2),
    "200 fixed effects of 5 rows, uneven, quantile 0.9": short_panel,
    "uneven noise, p=1.25": lambda rng: uneven(rng, 1.25),
    "uneven noise, p=1.5": lambda rng: uneven(rng, 1.5),
}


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
        if trial.p > 1 and method not in ("kernel", "bootstrap"):
            found.append(np.nan)
            continue
        with warnings.catch_warnings(action="ignore"):
            arguments = trial.options | METHODS[method]
            summary = summarize(model, trial.X, trial.y, random_state=seed, **arguments)
        is_computed = method == "score" or np.isfinite(summary.std_error[1])
        found.append(is_computed and summary.lower[1] <= trial.truth <= summary.upper[1])
        notes.append(summary.notes)
    return [*found, bool(notes[0])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--bootstrapped", type=int, default=100, help="replications")
    options = parser.parse_args()

    def percent(design: str, count: int, methods: list[str]) -> list[str]:
        runs = Parallel(-1)(delayed(replicate)(design, k, methods) for k in range(count))
        return ["" if np.isnan(x) else f"{100 * x:.0f}" for x in np.mean(runs, axis=0)]

    def row(design: str) -> list[str]:
        *quick, warned = percent(design, options.replications, list(METHODS)[:-1])
        return [
            design,
            *quick,
            percent(design, options.bootstrapped, ["bootstrap"])[0],
            warned,
        ]

    table("Coverage, %", ["design", *METHODS, "warned"], map(row, DESIGNS))


if __name__ == "__main__":
    main()
