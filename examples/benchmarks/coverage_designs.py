"""Data whose true slope is known, for `interval_coverage.py`.

Each design has 4,000 rows, four normal columns and normal noise, and is fitted at the
median, unless its name says otherwise. The slope of interest is the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import minimize_scalar

N = 4_000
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


def clustered(
    rng: Generator, count: int, treated: int = 0, d: int = 4, largest: float = 0.0
) -> Trial:
    """Clusters carry half the variance of the noise and of the first column."""
    label = np.arange(N) % count * (np.arange(N) >= largest * N)

    def correlated() -> Any:
        return (rng.standard_normal(count)[label] + rng.standard_normal(N)) / 2**0.5

    first = label < treated if treated else correlated()
    X = np.c_[first, rng.standard_normal((N, d - 1))]
    return Trial(X, X.sum(axis=1) + correlated(), options={"clusters": label})


def short_panel(rng: Generator) -> Trial:
    unit, x = np.arange(1_000) // 5, rng.uniform(0, 3, 1_000)
    X = sp.csr_array(np.c_[x, np.eye(200)[unit, 1:]])
    y = x + rng.standard_normal(200)[unit] + (0.2 + x) * rng.standard_normal(1_000)
    return Trial(X, y, 0.9, 1 + stats.norm.ppf(0.9))


def two_ways(rng: Generator, d: int = 4) -> Trial:
    """Each of two sets of 50 clusters carries a third of those variances."""
    labels = rng.integers(50, size=(2, N))

    def correlated() -> Any:
        effects = sum(rng.standard_normal(50)[label] for label in labels)
        return (effects + rng.standard_normal(N)) / 3**0.5

    X = np.c_[correlated(), rng.standard_normal((N, d - 1))]
    return Trial(X, X.sum(axis=1) + correlated(), options={"clusters": labels.T})


def group(rng: Generator, share: float, noise: float) -> Trial:
    X = np.c_[rng.random(N) < share, rng.standard_normal((N, 3))]
    return Trial(X, X.sum(axis=1) + np.where(X[:, 0], noise, 1) * rng.standard_normal(N))


def skewed(rng: Generator, sigma: float, n: int = N, p: float = 1.0) -> Trial:
    x = rng.lognormal(0, sigma, n)
    return Trial(x[:, None], x + (1 + x) * rng.standard_normal(n), p=p)


def floored(rng: Generator) -> Trial:
    trial = plain(rng)
    return Trial(trial.X, np.maximum(trial.y, np.quantile(trial.y, 0.12)))


def counted(rng: Generator) -> Trial:
    """The rows of `near_a_jump`, as a table of counts."""
    trial = near_a_jump(rng)
    rows, counts = np.unique(np.c_[trial.X, trial.y], axis=0, return_counts=True)
    options = {"sample_weight": counts, "weight_type": "frequency"}
    return Trial(rows[:, :1], rows[:, 1], options=options)


def panel(rng: Generator, units: int, periods: int, quantile: float = 0.5) -> Trial:
    """The noise grows with x. With hundreds of units, they are also the clusters."""
    n = units * periods
    unit, x = np.arange(n) // periods, rng.uniform(0, 2, n)
    dummies = sp.csr_array((np.ones(n), (np.arange(n), unit)))[:, 1:]
    y = x + rng.standard_normal(units)[unit] + (1 + x) * rng.standard_normal(n)
    X, options = (
        sp.hstack([x[:, None], dummies], "csr"),
        {"clusters": unit} if units > 100 else {},
    )
    return Trial(X, y, quantile, 1 + stats.norm.ppf(quantile), options)


# These take long, so they get fewer replications.
LARGE: dict[str, Callable[[Generator], Trial]] = {
    "600 units of 30 periods": lambda rng: panel(rng, 600, 30),
    "4,000 units of 40 periods, quantile 0.75": lambda rng: panel(rng, 4_000, 40, 0.75),
}
DESIGNS: dict[str, Callable[[Generator], Trial]] = {
    "iid": plain,
    "uneven noise": uneven,
    "Cauchy noise": lambda rng: plain(rng, stats.cauchy),
    "50 rows, 2 columns": lambda rng: plain(rng, d=2, n=50),
    "lognormal noise, quantile 0.1": lambda rng: plain(rng, stats.lognorm(1), 0.1),
    "a fifth of the rows with 1/20 of the noise": lambda rng: group(rng, 0.2, 0.05),
    "2% of the rows with 1/10 of the noise": lambda rng: group(rng, 0.02, 0.1),
    "5% of the rows with 30 times the noise": lambda rng: group(rng, 0.05, 30),
    "x lognormal with σ = 2, noise 1 + x": lambda rng: skewed(rng, 2),
    "lognormal weights": weighted,
    "50 clusters": lambda rng: clustered(rng, 50),
    "quantile 0.02": lambda rng: plain(rng, quantile=0.02),
    "Cauchy noise, quantile 0.02": lambda rng: plain(rng, stats.cauchy, 0.02),
    "quantile 0.001": lambda rng: plain(rng, quantile=0.001),
    "a dummy with 3 rows": lambda rng: dummy(rng, 3),
    "a dummy with about 12 rows": lambda rng: group(rng, 12 / N, 1),
    "a dummy with 30 rows, quantile 0.9": lambda rng: dummy(rng, 30, 0.9),
    "rounded y": rounded,
    "whole y near a jump, one dummy": near_a_jump,
    "the same, as a table of counts": counted,
    "a floor under 12% of y": floored,
    "40 columns, quantile 0.1": lambda rng: plain(rng, quantile=0.1, d=40),
    "10 clusters": lambda rng: clustered(rng, 10),
    "2 treated clusters of 50": lambda rng: clustered(rng, 50, 2),
    "one of 50 clusters has half the rows": lambda rng: clustered(rng, 50, largest=0.5),
    "clusters in two ways": two_ways,
    "40 units of 30 periods": lambda rng: panel(rng, 40, 30),
    "40 units of 8 periods": lambda rng: panel(rng, 40, 8),
    **LARGE,
    "200 fixed effects of 5 rows, uneven, quantile 0.9": short_panel,
    "uneven noise, p=1.25": lambda rng: uneven(rng, 1.25),
    "uneven noise, p=1.5": lambda rng: uneven(rng, 1.5),
    "500 rows, x lognormal with σ = 1.5, p=2": lambda rng: skewed(rng, 1.5, 500, 2),
}
