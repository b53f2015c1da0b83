"""A new term needs no change to the proof or to the general routes."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import objective, optimum

from sklearn_lpsketch._fit.linear_models import fit_linear_models
from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._objective.objective import Objective
from sklearn_lpsketch._objective.terms import Term
from sklearn_lpsketch._refine.plan import Plan
from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._sketch.settings import Sampling


class WithDifferences(Objective):
    def terms(self, n_columns):
        differences = sp.csr_array(np.diff(np.eye(n_columns + 1)[1:], axis=0))
        fused = Term(differences, np.full(n_columns - 1, 0.2), Loss(self.p))
        return [*super().terms(n_columns), fused]


@pytest.mark.usefixtures("without_simplex")
@pytest.mark.parametrize("size", [None, 300])
@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_a_penalty_on_differences(p, size, tall):
    X, y = tall[0][:2_000], tall[1][:2_000]
    wanted = WithDifferences((Loss(p),), True, 0.05)
    plan = Plan(wanted, 0.0, True, size, 100, Sampling(p, "rounding", 1, 0))
    with open_rows(MemoryStorage(X, y[:, None]), 1) as rows:
        (result,) = fit_linear_models(rows, plan).results
    # The same problem, with the penalties as rows of the data.
    A = np.r_[np.c_[np.ones(len(y)), X], np.eye(5)[1:], np.diff(np.eye(5)[1:], axis=0)]
    weight = np.repeat([1, 0.05 * len(y), 0.2 * len(y)], [len(y), 4, 3])
    targets = np.r_[y, np.zeros(7)]
    assert result.gap <= 1e-9
    assert result.objective == pytest.approx(
        objective(p, targets - A @ result.coef, weight)
    )
    assert result.objective == pytest.approx(
        optimum(p, A, targets, weight, 0, False)[0], rel=1e-9
    )
