"""The small quadratic programmes, against SciPy's non-negative least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from sklearn_lpsketch._objective.plq import PlqLoss
from sklearn_lpsketch._solvers import quadratic
from sklearn_lpsketch._solvers.design import Design
from sklearn_lpsketch._solvers.plq_rows import PlqRows


@pytest.mark.parametrize("first_sets", [0, 7], ids=["interior points", "active sets"])
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_non_negative_least_squares(seed, repeats, first_sets, monkeypatch):
    monkeypatch.setattr(quadratic, "_FIRST_SETS", first_sets)
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((40, 12)) + rng.standard_normal((40, 1))) * rng.lognormal(
        0, 3, 12
    )
    y, zero = rng.standard_normal(40), np.zeros(12 * repeats)
    rows = PlqRows(
        Design(np.tile(np.eye(12), (repeats, 1))),
        zero,
        PlqLoss(zero, zero + np.inf, zero),
    )
    found = quadratic.Quadratic(A.T @ A, A.T @ y, rows, np.zeros(12)).solve()
    assert_allclose(A @ found.coef, A @ nnls(A, y)[0], atol=1e-11)
    force = rows.design.transposed_dot(found.dual)
    assert_allclose(force, A.T @ (A @ found.coef - y), atol=1e-8)
