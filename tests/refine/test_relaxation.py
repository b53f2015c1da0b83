"""Exact solves on the rows near a guess, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._refine import relaxation
from sklearn_lpsketch._solvers.design import Design
from sklearn_lpsketch._solvers.problem import Problem


@pytest.mark.parametrize(
    ("negative_gradient", "rank"),
    [(-0.5, 0), (7.5, 4), (17.5, 9), (18.5, None), (-2.5, None)],
)
def test_a_category_that_cannot_balance_its_linear_term_is_not_solved(
    negative_gradient, rank, rng, monkeypatch
):
    # At the quantile 0.1, ten rows' duals sum to between -18 and 2. Each 2 more in the
    # term moves their fit up by one row.
    group = (np.arange(2005) < 10).astype(int)
    A, y = sp.csr_array(np.eye(2)[group]), rng.standard_normal(len(group))
    loss, ones = Loss.pinball(0.1), np.ones(len(y))
    problem = Problem(Design(A), y, ones, loss, np.array([0.0, negative_gradient]))
    coef = np.array([np.quantile(y[group == k], 0.1) for k in range(2)])
    residual = problem.residual(coef)
    guess = relaxation.Guess(coef, np.abs(residual), loss.slope(residual), 1.0)
    if rank is None:
        monkeypatch.delattr(relaxation, "solve_interior_point")
    relaxed_solution = relaxation.solve_near(problem, guess, ones, 1e-12, 25)
    if rank is None:
        assert relaxed_solution is None
    else:
        assert relaxed_solution.solution.coef[1] == pytest.approx(np.sort(y[:10])[rank])
