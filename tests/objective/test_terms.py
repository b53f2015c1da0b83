"""Penalties and constraints as rows, against their formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._objective.objective import Objective
from sklearn_lpsketch._objective.plq import PlqLoss
from sklearn_lpsketch._objective.terms import Kind, Term, stacked


@pytest.mark.parametrize("y_scale", [1.0, 2.0**-20])
@pytest.mark.parametrize("l1_ratio", [0, 0.3, 1])
def test_the_value_of_an_elastic_net_on_a_matrix(l1_ratio, y_scale, rng):
    D = np.array([[0, 1.0, -1, 0], [0, 0, 0, 2], [0, 0, 0, 0], [0, 1, 1, 1]])
    alpha, coef = rng.random(4), rng.standard_normal(4)
    objective = Objective((Loss(),), True, alpha, l1_ratio, sp.csr_array(D))
    v = D @ coef
    wanted = alpha @ (l1_ratio * np.abs(v) + (1 - l1_ratio) / 2 * v**2)
    value = stacked(objective.terms(3)).value(coef / y_scale, 7.0, y_scale)
    assert value * y_scale == pytest.approx(7 * wanted, rel=1e-14)


def test_a_bound_is_exact_and_a_row_has_a_tolerance():
    matrix = sp.csr_array([[1.0, 0], [1, 1]])
    term = Term.constraint(matrix, Kind.INEQUALITY, np.array([0.25, 1]), 1.0)
    assert term.allows(np.array([0.25, 0.75 - 1e-12]))
    assert not term.allows(np.array([0.25, 0.75 - 1e-8]))
    assert not term.allows(np.array([np.nextafter(0.25, 0), 1]))
    assert not term.allows(np.array([np.nan, 1]))


@pytest.mark.parametrize("residual", [-1.5, 0.0, 0.7])
def test_a_plq_penalty_is_the_conjugate_of_its_conjugate(residual):
    loss = PlqLoss(np.array([-2, -np.inf]), np.array([2, np.inf]), np.array([0, 0.5]))
    duals = loss.feasible(np.linspace(-4, 4, 801)[:, None])
    greatest = (duals * residual - loss.conjugate(duals)).max(axis=0)
    assert_allclose(loss.value(np.full(2, residual)), greatest, atol=1e-12)
