"""Least squares by the normal equations, which cost less than refining a sample would."""

from typing import NamedTuple

import numpy as np

from ..._proof.evaluation import Duals
from ..._proof.regression import Regression
from ..._refine.candidate import make_candidate
from ..._refine.duals import offer_duals
from ..._refine.refinement import solve_relaxation
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.arrow import Gram
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.passes import Pass, Search, add_fields
from ..._solvers.cholesky import Factor, factorise

# Each step removes at least half of the digits of the last one's rounding.
_MAX_STEPS = 4


class _Moments(NamedTuple):
    hessian: Gram
    right: Array  # a row for each target


def normal_equations(regression: Regression, rows: WorkingSet) -> tuple[Factor, Array]:
    """Return the factored Hessian of all the rows, and a solution for each target."""
    entries = regression.rows.dense_width**2
    hessian, right = regression.rows.run(
        Pass("normal equations", _moments, add_fields, entries)
    )
    if rows.n_penalty_rows:
        is_penalty = np.arange(len(rows)) >= len(rows.block)
        hessian = hessian + rows.design.gram(rows.weight * is_penalty)
    factor = factorise(hessian)
    return factor, factor.solve(right.T).T


def _moments(block: Block) -> _Moments:
    right = [block.transposed_dot(block.weigh(y)) for y in block.y.T]
    return _Moments(block.gram(block.weight), np.array(right))


def refine_least_squares(
    task: Task, rows: WorkingSet, coef: Array, factor: Factor
) -> Search[None]:
    """Repeat the Newton step until rounding is gone. `rows` must span every direction."""
    problem = task.problem(rows)
    for _ in range(_MAX_STEPS):
        candidate = make_candidate(task, rows, problem, coef)
        evaluation = yield from task.evaluate(candidate, Duals(rows.block.index, coef))
        pull = evaluation.sums.pull
        solution = solve_relaxation(task, rows, pull, coef)
        assert solution is not None
        offer_duals(task, evaluation, rows, solution.dual, retry=False)
        if task.gap() <= 10 * task.wanted_gap or not task.passes_left:
            break
        coef = coef + factor.solve(
            task.problem(rows, pull).infeasibility(problem.residual(coef))
        )
