"""Measure the paper's claims: ``python examples/benchmarks/claims.py``.

The tests call the same functions at smaller sizes.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import linprog, minimize
from sklearn.preprocessing import normalize
from timing import table

import sklearn_lpsketch as lp

Array = Any


def gaussian(n: int, d: int) -> Array:
    return np.random.default_rng(0).standard_normal((n, d))


def heavy_rows(n: int, d: int) -> Array:
    """Multivariate Cauchy rows."""
    return gaussian(n, d) / np.abs(np.random.default_rng(1).standard_normal((n, 1)))


def spiked(n: int, d: int) -> Array:
    """Half of the columns live almost wholly in one row each."""
    A = gaussian(n, d)
    A[:, : d // 2] *= 0.01 / n
    A[: d // 2, : d // 2] += np.eye(d // 2)
    return A


def groups(n: int, d: int) -> Array:
    """One-hot groups whose sizes grow geometrically from 3 rows."""
    ends = np.geomspace(3, n, d).round()
    return np.eye(d)[np.searchsorted(ends, np.arange(n), side="right")]


COHERENT = [heavy_rows, spiked, groups]


def l2_embedding(
    A: Array, eps: float, delta: float, seeds: int
) -> tuple[int, float, float, float]:
    """Return Theorem 1's size and failure rate, and the mean squared Frobenius error.

    The last value is that mean's standard error.
    """
    U, errors, failures = np.linalg.qr(A)[0], [], 0
    for seed in range(seeds):
        embedding = lp.SparseEmbeddingTransformer(
            2, eps=eps, delta=delta, random_state=seed
        )
        values = np.linalg.svd(embedding.fit_transform(U), compute_uv=False)
        failures += np.abs(values - 1).max() > eps
        errors.append(np.sum((values**2 - 1) ** 2))
    return embedding.sketch_size_, failures / seeds, np.mean(errors), stats.sem(errors)


def distortion(kind: type, A: Array, p: float, seeds: int) -> float:
    """Return the median ratio of the greatest stretch to the least."""
    ratios = []
    for seed in range(seeds):
        sketch = kind(p, random_state=seed).fit_transform(A)
        least, greatest = lp.embedding_distortion(A, sketch, p, random_state=0)
        ratios.append(greatest / least)
    return float(np.median(ratios))


def bad_case(d: int, seeds: int) -> float:
    """Return the median ℓ1 distortion of [I; 0], which is a ratio of Π's entries."""
    ratios = []
    for seed in range(seeds):
        embedding = lp.SparseEmbeddingTransformer(
            1, sketch_size=50 * d * d, random_state=seed
        )
        entries = np.abs(embedding.fit_transform(sp.eye_array(2 * d, d)).data)
        ratios.append(entries.max() / entries.min())
    return float(np.median(ratios))


def power_cdfs(ps: Array, t: Array) -> Array:
    """Return SciPy's CDFs of ``abs(X_p / 2)**p`` at `t`, one row for each p.

    They lose accuracy below t = 0.005 and above t = 300.
    """
    laws = [stats.levy_stable(p, 0) for p in ps]
    return np.array(
        [2 * law.cdf(2 * t ** (1 / p)) - 1 for p, law in zip(ps, laws, strict=True)]
    )


def tails(p: float, m: int, trials: int) -> Iterator[tuple[str, float, float, float]]:
    """Yield each tail inequality's t, bound and frequency, with constants 2**(p-1)."""
    draws = np.abs(lp.stable_rvs(p, (trials, m), random_state=0)) ** p / 2 ** (p - 1)
    for t in (30.0, 300.0):
        yield "upper", t, 2 * np.log(m * t) / t, np.mean(draws.mean(axis=1) >= t)
    for t in (0.2, 0.6):
        yield "lower", t, np.exp(-m * t**2 / 6), np.mean(draws.mean(axis=1) <= 1 - t)


def condition_number(B: Array, p: float) -> float:
    """Return κ_p, by local searches from the best of many directions.

    With the SVD ``B = U S Vh``, the stretch of ``x = Vh.T @ (z / S)`` is
    ``norm(U @ z, p) / norm(z / S)``. Searches over x itself stall in narrow valleys.
    """
    U, S, _ = np.linalg.svd(B, full_matrices=False)

    def log_stretch(z: Array, sign: float) -> tuple[float, Array]:
        image, x = U @ z, z / S
        slope = np.sign(image) * np.abs(image) ** (p - 1)
        value = np.log(slope @ image) / p - np.log(x @ x) / 2
        return sign * value, sign * (slope @ U / (slope @ image) - x / S / (x @ x))

    longest = U[np.argsort(-np.linalg.norm(U, axis=1))[:20]]
    spread = gaussian(100, len(S))
    directions = np.vstack([spread, spread * S, longest, np.eye(len(S))])
    starts = sorted(normalize(directions), key=lambda z: log_stretch(z, 1)[0])
    least = min(minimize(log_stretch, z, (1,), jac=True).fun for z in starts[:3])
    greatest = max(-minimize(log_stretch, z, (-1,), jac=True).fun for z in starts[-3:])
    return float(np.exp(greatest - least))


def conditioned(A: Array, p: float, seeds: int, **options: Any) -> float:
    """Return the worst κ_p of ``A @ conditioning_matrix(A)``."""
    bases = (
        lp.conditioning_matrix(A, p, random_state=k, **options) for k in range(seeds)
    )
    return max(condition_number(A @ M, p) for M in bases)


def sampler_errors(A: Array, p: float, seeds: int, **options: Any) -> Array:
    """Return how far from 1 each seed's distortion gets."""
    samplers = (lp.LpRowSampler(p, random_state=k, **options) for k in range(seeds))
    return np.array([_error(A, sampler.fit(A).apply(A), p) for sampler in samplers])


def uniform_errors(A: Array, p: float, seeds: int, size: int) -> Array:
    samples = (
        np.random.default_rng(k).choice(A, size, replace=False) for k in range(seeds)
    )
    return np.array([_error(A, rows * (len(A) / size) ** (1 / p), p) for rows in samples])


def _error(A: Array, sketch: Array, p: float) -> float:
    least, greatest = lp.embedding_distortion(A, sketch, p, random_state=0)
    return max(1 - least, greatest - 1)


def low_rank_excess(A: Array, rank: int, eps: float, seeds: int) -> float:
    """Return the worst excess of the Frobenius error over a full SVD's."""
    best = np.linalg.norm(np.linalg.svd(A, compute_uv=False)[rank:])
    results = (
        lp.low_rank_approximation(A, rank, eps=eps, random_state=k) for k in range(seeds)
    )
    return max(np.linalg.norm(A - U * s @ Vt) for U, s, Vt in results) / best - 1


def lewis_weights(A: Array, p: float) -> Array:
    """Return exact leverage: for p = 2 the diagonal of the hat matrix."""
    weights = np.ones(len(A))
    for _ in range(40):
        Q = np.linalg.qr(A * weights[:, None] ** (0.5 - 1 / p))[0]
        weights = (np.sum(Q**2, axis=1) * weights ** (2 / p - 1)) ** (p / 2)
    return weights


def leverage_error(A: Array, p: float, seeds: int, **options: Any) -> float:
    """Return the median over seeds of the worst factor by which any score is off."""
    exact = lewis_weights(A, p)
    scores = (lp.leverage_scores(A, p, random_state=k, **options) for k in range(seeds))
    return float(np.median([np.exp(np.abs(np.log(s / exact)).max()) for s in scores]))


def least_distance(A: Array, intercept: bool = True) -> float:
    """Return the best hyperplane's total distance, by one HiGHS programme an axis."""
    distances = []
    for axis in range(A.shape[1]):
        others = np.c_[np.delete(A, axis, axis=1), np.full(len(A), float(intercept))].T
        zeros = np.zeros(len(others))
        result = linprog(
            -A[:, axis], A_eq=others, b_eq=zeros, bounds=(-1, 1), method="highs-ipm"
        )
        distances.append(-result.fun)
    return min(distances)


def hyperplane_excess(A: Array, eps: float, seeds: int) -> float:
    planes = (lp.best_fit_hyperplane(A, eps=eps, random_state=k) for k in range(seeds))
    return max(plane.distance for plane in planes) / least_distance(A) - 1


def near_plane(n: int, d: int) -> Array:
    A = heavy_rows(n, d)
    A[:, 1] = A[:, 0] / 3 - A[:, 2] / 2 + 5 + np.random.default_rng(2).laplace(size=n)
    return A


def decaying(n: int, d: int, rows: Callable[[int, int], Array]) -> Array:
    return rows(n, d) / np.arange(1, d + 1) ** 0.5


def embedding_tables() -> None:
    rows = (
        (
            make.__name__,
            *(found := l2_embedding(make(20_000, 6), 0.5, 0.1, 1000)),
            42 / found[0],
        )
        for make in (gaussian, *COHERENT)
    )
    table(
        "claim_l2",
        ["matrix", "s", "failure rate", "mean squared error", "±", "(d² + d) / s"],
        rows,
    )
    kinds = (lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer)
    rows = (
        (
            kind.__name__.removesuffix("EmbeddingTransformer").lower(),
            p,
            n,
            *(distortion(kind, spiked(n, d), p, 15) for d in (2, 4, 8, 16)),
        )
        for kind, p, n in product(kinds, (1, 1.5), (4_000, 40_000))
    )
    table("claim_distortion", ["embedding", "p", "n", "d=2", "4", "8", "16"], rows)
    rows = ((d, (found := bad_case(d, 200)), found / d**2) for d in (4, 16, 64, 256))
    table("claim_identity", ["d", "distortion", "over d²"], rows)


def stable_tables() -> None:
    cdfs = power_cdfs(np.linspace(1, 2, 11), np.geomspace(1e-2, 1e2, 41))
    table(
        "claim_order",
        ["least step from one p to the next"],
        [[np.diff(cdfs.T).min()]],
    )
    rows = ((p, *row) for p in (1, 1.5, 1.9) for row in tails(p, 20, 200_000))
    table("claim_tails", ["p", "tail", "t", "bound", "frequency"], rows)


def sampling_tables() -> None:
    n, ways = (
        200_000,
        [{"sketch_size": 10**9}, {"conditioning": "qr"}, {}, {"n_rounds": 2}],
    )
    rows = (
        (make.__name__, p, *(conditioned(make(n // 4, 8), p, 10, **way) for way in ways))
        for make, p in product(COHERENT, (1, 1.5))
    )
    table(
        "claim_conditioning",
        [
            "matrix",
            "p",
            "ellipsoid of A itself",
            "QR of the sketch",
            "ellipsoid of the sketch",
            "Algorithm 2",
        ],
        rows,
    )

    def compare(make: Callable[[int, int], Array], p: float) -> tuple[Any, ...]:
        A = make(n, 8)
        automatic = sampler_errors(A, p, 20)
        small = [sampler_errors(A, p, 20, sample_size=1_000, n_rounds=k) for k in (1, 2)]
        small.append(uniform_errors(A, p, 20, 1_000))
        shown = (f"{np.median(errors):.2f} / {errors.max():.2f}" for errors in small)
        return make.__name__, p, np.sum(automatic <= 0.1), automatic.max(), *shown

    size = lp.LpRowSampler().fit(gaussian(n, 8)).sample_size_
    header = [
        "matrix",
        "p",
        f"within 0.1 at {size:,}",
        "worst",
        "one round",
        "two rounds",
        "uniform",
    ]
    table(
        "claim_sampling", header, (compare(*case) for case in product(COHERENT, (1, 1.5)))
    )


def tool_tables() -> None:
    rows = (
        (
            make.__name__,
            *(low_rank_excess(decaying(5_000, 600, make), k, 0.1, 10) for k in (1, 5)),
        )
        for make in (gaussian, heavy_rows)
    )
    table("claim_low_rank", ["rows", "rank 1", "rank 5"], rows)
    rows = (
        (make.__name__, *(leverage_error(make(50_000, 8), p, 10) for p in (1, 1.5, 2)))
        for make in COHERENT
    )
    table("claim_leverage", ["matrix", "p=1", "1.5", "2"], rows)
    rows = (
        (eps, hyperplane_excess(near_plane(30_000, 5), eps, 20)) for eps in (0.1, 0.01)
    )
    table("claim_hyperplane", ["eps", "worst excess"], rows)


if __name__ == "__main__":
    embedding_tables()
    stable_tables()
    sampling_tables()
    tool_tables()
