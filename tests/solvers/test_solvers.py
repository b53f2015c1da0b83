"""Problems in memory, against HiGHS and SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import objective, optimum

from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._solvers import centrality, iterate
from sklearn_lpsketch._solvers.design import Design
from sklearn_lpsketch._solvers.interior_point import (
    EXACT,
    exact_accuracy,
    solve_interior_point,
)
from sklearn_lpsketch._solvers.problem import Problem
from sklearn_lpsketch._solvers.solve import solve
from sklearn_lpsketch._solvers.unique_optimum import unique_optimum


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("p", [1, 1.1, 1.5, 2])
def test_the_reduced_solver(p, kind, tall, rng):
    A, y, weight = tall[0][:401], tall[1][:401], rng.random(401)
    problem = Problem(Design(kind(A)), y, weight, Loss(p))
    solution = solve(problem, exact_accuracy(p))
    best = optimum(p, A, y, weight, intercept=False)[0]
    assert objective(p, y - A @ solution.coef, weight) == pytest.approx(best, rel=1e-10)
    assert_allclose(problem.infeasibility(solution.dual), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("negative_gradient", "median"), [(0, 2), (2, 3), (-4, 0), (5.5, None)]
)
def test_a_linear_term_moves_the_median_until_the_problem_is_unbounded(
    negative_gradient, median
):
    ones = np.ones(5)
    problem = Problem(
        Design(ones[:, None]), np.arange(5.0), ones, Loss(), np.r_[negative_gradient]
    )
    solution = solve_interior_point(problem, np.zeros(1), EXACT)
    assert solution is None if median is None else solution.coef == pytest.approx(median)
    solution = unique_optimum(problem, np.zeros(1))
    assert solution is None if median is None else solution.coef == pytest.approx(median)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_symmetric_data_with_many_optima_gets_the_middle_one(kind):
    ones = np.ones(4)
    problem = Problem(Design(kind(ones[:, None])), np.arange(4.0), ones, Loss())
    assert unique_optimum(problem, None) is None
    assert solve(problem, EXACT).coef == pytest.approx(1.5, rel=1e-9)


@pytest.mark.parametrize("are_kept", [True, False])
def test_centrality_correctors_save_factorisations(are_kept, rng, monkeypatch):
    A, y = rng.standard_normal((601, 170)), rng.standard_t(2, 601)
    problem = Problem(Design(A), y, np.ones(len(y)), Loss.pinball(0.3))
    counts, coefs, factor = [], [], Design.factor

    def counting(*arguments):
        counts[-1] += 1
        return factor(*arguments)

    monkeypatch.setattr(Design, "factor", counting)
    if not are_kept:
        monkeypatch.setattr(centrality, "_LEAST_GAIN", np.inf)
    for count in (0, 2):
        monkeypatch.setattr(iterate, "affordable_correctors", lambda _, n=count: n)
        counts.append(0)
        solution = solve_interior_point(problem, np.zeros(170), EXACT)
        assert_allclose(problem.infeasibility(solution.dual), 0, atol=1e-9)
        coefs.append(solution.coef)
    assert counts[1] < counts[0] if are_kept else counts[1] == counts[0]
    assert_allclose(*coefs, atol=1e-10)


@pytest.mark.parametrize("level", [0.005, 0.995])
def test_an_extreme_quantile_takes_few_more_steps_than_the_median(
    level, rng, monkeypatch
):
    A, y = np.c_[np.ones(6000), rng.standard_normal((6000, 8))], rng.standard_t(3, 6000)
    counts, step = [], iterate.InteriorPoint.step

    def counting(*arguments):
        counts[-1] += 1
        return step(*arguments)

    monkeypatch.setattr(iterate.InteriorPoint, "step", counting)
    for each in (0.5, level):
        counts.append(0)
        problem = Problem(Design(sp.csr_array(A)), y, np.ones(6000), Loss.pinball(each))
        coef = solve(problem, EXACT).coef
    assert counts[1] <= 1.6 * counts[0]
    assert_allclose(coef, optimum(("quantile", level), A[:, 1:], y)[1], atol=1e-7)


@pytest.mark.parametrize(("level", "is_tried"), [(0.5, False), (0.37, True)])
def test_evenly_split_dummies_skip_the_simplex_method(level, is_tried, rng, monkeypatch):
    A = np.c_[np.eye(4).repeat(30, axis=0) / 8, rng.standard_normal(120)]
    y, tries = rng.standard_normal(120), []
    monkeypatch.setattr(
        "sklearn_lpsketch._solvers.unique_optimum.solve_simplex",
        lambda *args, **options: tries.append(args),
    )
    found = solve(Problem(Design(A), y, np.full(120, 3.0), Loss.pinball(level)), EXACT)
    best = optimum(("quantile", level), A, y, intercept=False)[0]
    assert objective(("quantile", level), y - A @ found.coef) == pytest.approx(best)
    assert bool(tries) == is_tried
