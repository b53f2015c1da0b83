"""Large factorisations, which threads share, against NumPy."""

from contextlib import closing

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lpsketch._rows.ordering import BORDER, CORNER, Ordering
from sklearn_lpsketch._rows.threads import Crew
from sklearn_lpsketch._solvers.design import Design
from sklearn_lpsketch._solvers.factor import factorise


def test_threads_change_no_solution(rng):
    n_rows, n_levels = 9000, 50
    levels = sp.csr_array(np.eye(n_levels)[np.arange(n_rows) % n_levels])
    others = sp.random_array((n_rows, 800), density=0.001, random_state=rng)
    A = sp.hstack([levels, others + sp.eye_array(n_rows, 800) / 2], format="csr")
    weight, right = rng.random(n_rows) + 0.1, rng.standard_normal(A.shape[1])
    solutions = []
    for n_jobs in (1, 3):
        with closing(Crew(n_jobs)) as crew:
            design = Design(A, crew, Ordering(np.r_[:n_levels, [CORNER] * 800]))
            solutions.append(design.factor(weight).solve(right))
    assert_array_equal(*solutions)
    gram = (A.T @ sp.diags_array(weight) @ A).toarray()
    assert_allclose(solutions[0], np.linalg.solve(gram, right), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("empty", [0, 300, 749])
def test_a_singular_block_is_noticed_wherever_it_is(empty):
    diagonal = np.where(np.arange(750) == empty, 0.0, 4.0)
    with closing(Crew(2)) as crew:
        assert not factorise(np.diag(diagonal), crew, may_regularise=False).is_exact
        raised = factorise(np.diag(diagonal), crew)
    assert not raised.is_exact
    assert_allclose(raised.solve(diagonal), diagonal / 4)


@pytest.mark.parametrize(
    "kinds", [None, [0] * 6 + [1, 2, CORNER, CORNER, BORDER, BORDER]]
)
def test_the_root_times_its_transpose_is_the_inverse(kinds, rng):
    levels = np.eye(6)[np.arange(90) % 6]
    A = np.c_[levels, rng.standard_normal((90, 6))]
    weight = rng.random(90) + 0.1
    design = Design(sp.csr_array(A), None, kinds and Ordering(np.array(kinds)))
    root = design.factor(weight).solve_root(np.eye(12))
    assert_allclose(root @ root.T, np.linalg.inv(A.T * weight @ A), atol=1e-12)
