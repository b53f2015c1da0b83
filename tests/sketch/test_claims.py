"""The paper's claims. Seeds are fixed; each statistical test states its false alarms."""

import claims
import numpy as np
import pytest
from claims import COHERENT, gaussian, heavy_rows, spiked

import sklearn_lpsketch as lp


@pytest.mark.parametrize("make", [gaussian, *COHERENT])
def test_theorem_1(make):
    """The bound on the mean is nearly attained, so it gets four standard errors."""
    size, failure_rate, mean, error = claims.l2_embedding(make(1_000, 3), 0.5, 0.2, 300)
    assert size == 12 / (0.25 * 0.2)
    assert failure_rate <= 0.2
    assert 0 < mean <= 12 / size + 4 * error


@pytest.mark.parametrize("p", [1, 1.5])
@pytest.mark.parametrize(
    "kind", [lp.SparseEmbeddingTransformer, lp.DenseEmbeddingTransformer]
)
def test_distortion_does_not_grow_with_n(kind, p):
    """Signs in place of p-stable draws would multiply it by 5.5 at p = 1.

    The medians of nine seeds differ by a factor of 3 less than once in a hundred.
    """
    small, large = (claims.distortion(kind, spiked(n, 2), p, 9) for n in (600, 18_000))
    assert 1 < large < 3 * small
    assert large < 30


def test_the_bad_case_grows_as_d_squared():
    """The slope's standard error is 0.06."""
    slope = np.log(claims.bad_case(64, 150) / claims.bad_case(4, 150)) / np.log(16)
    assert slope == pytest.approx(2, abs=0.3)


def test_the_conjectured_order():
    ps, t = np.linspace(1, 2, 6), np.geomspace(0.01, 100, 9)
    cdfs = claims.power_cdfs(ps, t)
    assert np.diff(cdfs, axis=0).min() > 0
    for p, cdf in zip(ps, cdfs, strict=True):  # five standard errors
        draws = np.abs(lp.stable_rvs(p, 60_000, random_state=1) / 2) ** p
        np.testing.assert_allclose((draws[:, None] <= t).mean(axis=0), cdf, atol=0.01)


@pytest.mark.parametrize("p", [1, 1.5, 1.9])
def test_tail_inequalities(p):
    """The bounds are over five times the true frequencies, so chance cannot fail this."""
    found = list(claims.tails(p, 20, 20_000))
    assert all(frequency <= bound for _, _, bound, frequency in found)
    assert found[0][3] > 0


@pytest.mark.parametrize("p", [1, 1.5])
def test_the_search_finds_a_known_condition_number(p):
    """For scaled orthonormal rows, Hölder's inequality gives the greatest stretch."""
    scale = np.geomspace(1e-4, 1, 8)
    B = scale[:, None] * np.linalg.qr(gaussian(8, 8))[0]
    expected = np.linalg.norm(scale, 2 * p / (2 - p)) / scale.min()
    assert claims.condition_number(B, p) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("p", [1, 1.5])
@pytest.mark.parametrize("make", COHERENT)
def test_rounding(make, p):
    A = make(4_000, 4)
    assert claims.conditioned(A, p, 1, sketch_size=len(A)) <= 2 * 4
    assert claims.conditioned(A, p, 5, n_rounds=2) <= 6 * 4


def test_rounding_succeeds_where_qr_does_not():
    A = spiked(4_000, 4)
    assert claims.conditioned(A, 1, 1, sketch_size=len(A), conditioning="qr") > 6 * 4


@pytest.mark.parametrize(("p", "n_rounds"), [(1, 1), (1.5, 1), (1, 2), (2, 1)])
@pytest.mark.parametrize("make", COHERENT)
def test_the_sampler(make, p, n_rounds):
    """At a true failure rate of 1%, 2 of 10 fail once in 230 trials."""
    errors = claims.sampler_errors(make(10_000, 4), p, 10, eps=0.25, n_rounds=n_rounds)
    assert np.sum(errors > 0.25) <= 1


@pytest.mark.parametrize("make", [spiked, claims.groups])
def test_uniform_sampling_fails_there(make):
    assert np.median(claims.uniform_errors(make(10_000, 4), 1, 5, 1_500)) > 0.5


def test_the_samplers_size_is_practical():
    sizes = {
        lp.LpRowSampler(random_state=0).fit(gaussian(n, 8)).sample_size_
        for n in (50_000, 400_000)
    }
    assert len(sizes) == 1
    assert sizes.pop() < 40_000


@pytest.mark.parametrize("rows", [gaussian, heavy_rows])
def test_low_rank_error(rows):
    assert 0 < claims.low_rank_excess(claims.decaying(800, 200, rows), 2, 0.1, 5) <= 0.1


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("make", COHERENT)
def test_leverage_scores(make, p):
    assert claims.leverage_error(make(5_000, 4), p, 5) < 1.6


def test_the_hyperplane():
    assert -1e-9 < claims.hyperplane_excess(claims.near_plane(4_000, 3), 0.05, 10) <= 0.05
