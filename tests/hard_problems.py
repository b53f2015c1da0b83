"""Named kinds of data that break regression solvers. Each takes a generator and n."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp


@dataclass
class Case:
    X: object
    y: np.ndarray
    weight: np.ndarray | None = None
    plain: tuple | None = None  # an easier (X, y) with the same optimum, for the oracle
    rtol: float = 1e-9


def _linear(rng, X):
    return X @ rng.standard_normal(X.shape[1]) + 2 + rng.standard_t(3, X.shape[0])


def _dummies(group, count):
    return sp.csr_array(
        (np.ones(len(group)), group, np.arange(len(group) + 1)), (len(group), count)
    )


def ordinary(rng, n):
    X = rng.standard_normal((n, 5))
    return Case(X, _linear(rng, X))


def noiseless(rng, n):
    X = rng.standard_normal((n, 5))
    return Case(X, X @ rng.standard_normal(5) + 2)


def noise_near_rounding(rng, n):
    X = rng.standard_normal((n, 5))
    return Case(X, X.sum(axis=1) + 1e-13 * rng.standard_normal(n))


def constant_target(rng, n):
    return Case(rng.standard_normal((n, 3)), np.full(n, 7.3))


def mostly_exact(rng, n):
    X = rng.standard_normal((n, 5))
    noise = rng.exponential(size=n) * (rng.random(n) < 0.3) * (1 + (X[:, 0] > 0))
    return Case(X, X @ rng.standard_normal(5) + noise)


def nearly_all_zero(rng, n):
    X = rng.standard_normal((n, 3))
    return Case(X, rng.exponential(size=n) * (np.arange(n) % 97 == 3))


def tied_scores(rng, n):
    X = (rng.random((n, 6)) < [0.5, 0.3, 0.1, 0.5, 0.8, 0.02]) * 1.0
    return Case(X, np.clip(np.round(X @ rng.random(6) + rng.standard_normal(n)), 0, 4))


def tied_in_one_group(rng, n):
    X = np.c_[rng.random(n) < 0.4, rng.standard_normal(n)]
    X[:, 1] *= X[:, 0]
    return Case(X, np.where(X[:, 0], _linear(rng, X), rng.integers(0, 3, n)))


def all_weekdays(rng, n):
    X = sp.hstack(
        [_dummies(rng.integers(0, 7, n), 7), rng.standard_normal((n, 1))]
    ).tocsr()
    return Case(X, _linear(rng, X))


def redundant_columns(rng, n):
    Z = rng.standard_normal((n, 3))
    X = np.c_[Z, Z[:, 0], np.full(n, 4.2), np.zeros(n), Z[:, 1] - 3 * Z[:, 2]]
    y = _linear(rng, Z)
    return Case(X, y, plain=(Z, y))


def near_collinear(rng, n):
    """Condition number about 1e10. Every sum is exact, so the span is that of Z."""
    Z = np.round(rng.standard_normal((n, 4)) * 2**10) / 2**10
    X = np.c_[
        Z[:, 0], Z[:, 0] + 2.0**-33 * Z[:, 1], Z[:, 2], Z[:, 2] + 2.0**-17 * Z[:, 3]
    ]
    y = _linear(rng, Z)
    return Case(X, y, plain=(Z, y), rtol=3e-6)


def rare_categories(rng, n):
    group = np.r_[
        1:9, 9, 9, 10, 10, 10, rng.choice([0, 11, 12], n - 13, p=[0.9, 0.09, 0.01])
    ]
    X = _dummies(rng.permutation(group), 13)[:, 1:]
    return Case(X, X @ (100 * rng.standard_normal(12)) + rng.standard_t(3, n))


def sorted_rows(rng, n):
    X = np.c_[np.linspace(0, 1, n), np.arange(n) > 0.99 * n - 2, rng.standard_normal(n)]
    y = _linear(rng, X)
    order = np.lexsort([y, X[:, 1]])
    return Case(X[order], y[order])


def mixed_scales(rng, n):
    Z = rng.standard_normal((n, 4))
    y = _linear(rng, Z)
    return Case(Z * [1e-150, 1e-8, 1e8, 1e150], y, plain=(Z, y))


def large_offsets(rng, n):
    Z = np.round(100 * rng.standard_normal((n, 3)))
    y = np.round(1024 * _linear(rng, Z / 100)) / 1024
    return Case(Z + np.array([1.7e12, 1e6, 0]), y + 1e10, plain=(Z, y), rtol=1e-6)


def heavy_tailed_rows(rng, n):
    X = rng.standard_normal((n, 4)) / np.abs(rng.standard_normal((n, 1)))
    return Case(X, _linear(rng, X))


def uneven_noise(rng, n):
    group = rng.integers(0, 4, n)
    noise = rng.standard_normal(n) * np.array([1e-3, 1, 1, 1e3])[group]
    return Case(_dummies(group, 4)[:, 1:], group + noise)


def skewed_noise(rng, n):
    X = rng.random((n, 3))
    return Case(X, np.exp(X.sum(axis=1) + 2 * rng.standard_normal(n)))


def zero_weights(rng, n):
    case = ordinary(rng, n)
    case.weight = (rng.random(n) < 0.5) * 1.0
    case.y[case.weight == 0] = 1e6
    return case


def wide_weights(rng, n):
    case = ordinary(rng, n)
    case.weight = 10 ** rng.uniform(-8, 8, n)
    return case


def decaying_weights(rng, n):
    case = ordinary(rng, n)
    case.weight = np.exp(np.arange(1 - n, 1) / 3)  # the oldest underflow
    return case


def a_few_heavy_weights(rng, n):
    case = ordinary(rng, n)
    case.weight = np.r_[1e7, 1e7, np.ones(n - 2)]
    case.rtol = 1e-8
    return case


def one_column(rng, n):
    X = rng.standard_normal((n, 1))
    return Case(X, _linear(rng, X))


CASES = [
    ordinary, noiseless, constant_target, mostly_exact, nearly_all_zero, tied_scores,
    tied_in_one_group, all_weekdays, redundant_columns, near_collinear, rare_categories,
    sorted_rows, mixed_scales, large_offsets, heavy_tailed_rows, uneven_noise,
    skewed_noise, zero_weights, wide_weights, a_few_heavy_weights, one_column,
    decaying_weights, noise_near_rounding,
]  # fmt: skip
