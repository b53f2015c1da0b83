"""Rows that are set aside change no optimum. HiGHS is the judge."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import assert_certified, make_model, objective, optimum

from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._solvers import shrinking
from sklearn_lpsketch._solvers.design import Design
from sklearn_lpsketch._solvers.interior_point import EXACT, solve_interior_point
from sklearn_lpsketch._solvers.problem import Problem


@pytest.fixture
def kept_counts(monkeypatch):
    """Shrink at any size, and list the number of rows after each change."""
    counts, keep = [], shrinking.ShrinkingInteriorPoint._keep

    def counting_keep(self, is_kept, mu):
        counts.append(int(is_kept.sum()))
        keep(self, is_kept, mu)

    monkeypatch.setattr(shrinking, "_LEAST_ROWS", 0)
    monkeypatch.setattr(shrinking.ShrinkingInteriorPoint, "_keep", counting_keep)
    return counts


def units_of_all_sizes(rng, n_rows=2_000, n_units=60):
    share = 1 / np.arange(1, n_units + 1)
    unit = np.r_[:n_units, rng.choice(n_units, n_rows - n_units, p=share / share.sum())]
    A = np.c_[np.eye(n_units)[unit], rng.standard_normal((n_rows, 2))]
    return A, A @ rng.standard_normal(n_units + 2) + rng.standard_t(3, n_rows)


def assert_solved(A, y, weight, level):
    problem = Problem(Design(A), y, weight, Loss.pinball(level))
    solution = solve_interior_point(problem, np.zeros(A.shape[1]), EXACT)
    best = optimum(("quantile", level), A, y, weight, intercept=False)[0]
    found = objective(("quantile", level), y - A @ solution.coef, weight)
    assert found == pytest.approx(best, rel=1e-10)
    assert_allclose(problem.infeasibility(solution.dual), 0, atol=1e-8)
    assert (weight * solution.dual) @ y / (2 * weight.sum()) == pytest.approx(best)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("level", [0.5, 0.9, 0.03])
@pytest.mark.parametrize("spread", [0, 1.5])
def test_most_rows_are_set_aside(kind, level, spread, rng, kept_counts):
    A, y = units_of_all_sizes(rng)
    assert_solved(kind(A), y, rng.lognormal(0, spread, len(y)), level)
    assert 0 < max(kept_counts) < 0.6 * len(y)


@pytest.mark.parametrize("max_repeats", [0, 100])
@pytest.mark.parametrize("level", [0.5, 0.2])
def test_rows_that_were_set_aside_wrongly_return(
    level, max_repeats, rng, kept_counts, monkeypatch
):
    monkeypatch.setattr(shrinking, "_LEAST_LEVERAGE", 0.6)
    monkeypatch.setattr(shrinking, "_LEAST_SLACK", 9.0)
    monkeypatch.setattr(shrinking, "_MAX_REPEATS", max_repeats)
    A, y = units_of_all_sizes(rng)
    assert_solved(A, y, np.ones(len(y)), level)
    assert kept_counts[-1] > kept_counts[0]
    assert (kept_counts[-1] == len(y)) == (max_repeats == 0)


def test_a_search_that_is_centred_again_has_all_the_rows(rng, kept_counts):
    A, y = units_of_all_sizes(rng)
    problem = Problem(Design(A), y, np.ones(len(y)), Loss())
    iterate, mu = shrinking.ShrinkingInteriorPoint(problem, np.zeros(A.shape[1])), 1.0
    iterate.centre(iterate.residual(), mu)
    while not kept_counts:
        mu = iterate.step(mu * iterate.total_barrier)[2] / iterate.total_barrier
    iterate.centre(iterate.residual(), 1.0)
    assert iterate.problem is problem
    residual = problem.residual(iterate.coef)
    assert iterate.residual_size() == pytest.approx(np.abs(residual).sum())


@pytest.mark.parametrize("level", [0.5, 0.25, 0.02])
@pytest.mark.parametrize("target", ["rounded", "gross outliers", "mostly exact"])
def test_residuals_of_any_size_are_proved(target, level, rng, kept_counts):
    A, y = units_of_all_sizes(rng)
    X, loss, is_rare = sp.csr_array(A[:, 1:]), ("quantile", level), rng.random(len(y))
    y = {
        "rounded": np.round(5 * y),
        "gross outliers": np.where(is_rare < 0.02, 1e40 * y, y),
        "mostly exact": A[:, -1] + np.abs(y) * (is_rare < 0.3),
    }[target]
    model, unit = make_model(loss, eps=0).fit(X, y), np.abs(y).max()
    assert_certified(model, unit * optimum(loss, X, y / unit)[0])
