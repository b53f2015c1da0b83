"""Solvers and stages on their own."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import objective, optimum
from sklearn_lpsketch._sketch.span import find_span

from sklearn_lpsketch._rows.block import Block
from sklearn_lpsketch._rows.frame import Frame
from sklearn_lpsketch._rows.gram import RepeatedGram, gram
from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.overview import glance
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._rows.selection import Selection
from sklearn_lpsketch._sketch.sampling import sample_rows
from sklearn_lpsketch._solvers.loss import Loss
from sklearn_lpsketch._solvers.problem import Design, Problem
from sklearn_lpsketch._solvers.reduced import EXACT, solve


@pytest.mark.parametrize("density", [0.01, 0.7])
def test_gram_matrices(density, rng):
    A, weight = (
        sp.random_array((700, 90), density=density, random_state=rng).tocsr(),
        rng.random(700),
    )
    expected = A.toarray().T * weight @ A.toarray()
    for matrix in (A, A.toarray()):
        assert_allclose(gram(matrix, weight), expected, atol=1e-12)
        assert_allclose(RepeatedGram(matrix)(weight), expected, atol=1e-12)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("p", [1, 1.1, 1.5, 2])
def test_the_reduced_solver(p, kind, tall, rng):
    A, y, weight = tall[0][:400], tall[1][:400], rng.random(400)
    problem = Problem(Design(kind(A)), y, weight, Loss(p))
    solution = solve(problem, EXACT)
    best = optimum(p, A, y, weight, intercept=False)[0]
    assert objective(p, y - A @ solution.coef, weight) == pytest.approx(best, rel=1e-10)
    assert_allclose(problem.imbalance(solution.dual), 0, atol=1e-8)


def test_a_huge_row_hides_no_direction(rng):
    A = rng.standard_normal((50, 3))
    A[0] = 1e18
    assert find_span(A).coordinates.rank == 3
    assert find_span(np.c_[A, A[:, 0]]).coordinates.rank == 3


def test_a_selection_does_not_depend_on_the_blocks(rng):
    priority = rng.random(1_000)

    def select(start, stop):
        block = Block(
            np.zeros((stop - start, 1)), np.zeros((stop - start, 0)), None, start, Frame()
        )
        return Selection.of(block, priority[start:stop], priority[start:stop], 0.0, 20)

    merged = select(0, 3)
    for start in range(3, 1_000, 50):
        merged = merged.merge(select(start, min(start + 50, 1_000)))
    for selection in (merged.close()[0], select(0, 1_000).close()[0]):
        assert_array_equal(selection.block.index, np.sort(np.argsort(priority)[-20:]))
        assert selection.threshold == np.sort(priority)[-21]


def test_sample_weights_are_unbiased(rng):
    """Each of the five means is allowed four standard errors."""
    X, totals = np.abs(rng.standard_cauchy((500, 1))), []
    with open_rows(MemoryStorage(X, np.empty((500, 0))), 1) as rows:
        for seed in range(400):
            sample = sample_rows(rows, glance(rows).probe, np.eye(1), 1.0, 100, seed)
            values = sample.weight * np.sqrt(sample.block.X[:, 0])
            totals.append(np.bincount(sample.block.index // 100, values, 5))
    error = np.mean(totals, axis=0) - np.sqrt(X).reshape(5, 100).sum(axis=1)
    assert np.all(np.abs(error) < 4 * np.std(totals, axis=0) / 20)


@pytest.mark.parametrize("quantile", [0.001, 0.1, 0.3, 0.7, 0.999])
def test_a_settled_outlier_adds_exactly_nothing_to_the_gap(quantile):
    loss = Loss.pinball(quantile)
    assert not loss.excess(np.array([-1e12, 1e12]), np.array(loss.dual_limits(1.0))).any()
