"""Least squares by the normal equations, which cost less than refining a sample would."""

from operator import add

import numpy as np

from .._proof.evaluation import Duals
from .._proof.regression import Regression
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass, Search
from .._solvers.cholesky import Cholesky
from .candidate import make_candidate
from .duals import offer_duals
from .refinement import solve_relaxation
from .task import Task
from .working_set import WorkingSet

# Each step removes at least half of the digits of the last one's rounding.
_MAX_STEPS = 4


def normal_equations(regression: Regression, rows: WorkingSet) -> tuple[Cholesky, Array]:
    """Return the factored Hessian of all the rows, and a solution for each target."""
    moments = regression.rows.run(Pass("normal equations", _moments, add))
    hessian, right = np.hsplit(moments, [rows.design.width])
    if rows.n_penalty_rows:
        is_penalty = np.arange(len(rows)) >= len(rows.block)
        hessian = hessian + rows.design.gram(rows.weight * is_penalty)
    factor = Cholesky(hessian)
    return factor, factor.solve(right).T


def _moments(block: Block) -> Array:
    right = [block.transposed_dot(block.weigh(y)) for y in block.y.T]
    return np.column_stack([block.gram(block.weight), *right])


def refine_least_squares(
    task: Task, rows: WorkingSet, coef: Array, factor: Cholesky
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
