"""Least squares by the normal equations, which cost less than refining a sample would."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._refine.finisher import evaluate_iterate, offer_relaxation
from ..._refine.plan import Plan
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.arrow import Gram
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.passes import Pass, Search, add_fields
from ..._sketch.sampling import Sample
from ..._solvers.cholesky import Factor, factorise

# Each step removes at least half of the digits of the last one's rounding.
_MAX_STEPS = 4


class _Moments(NamedTuple):
    hessian: Gram
    right: Array  # a row for each target


def solve_normal_equations(
    tasks: Sequence[Task], sample: Sample, rows: WorkingSet, plan: Plan
) -> None:
    """Sum the Hessian of all the rows, and refine its solution for each target."""
    regression = rows.regression
    entries = regression.rows.dense_width**2
    hessian, right = regression.rows.run(
        Pass("normal equations", _moments, add_fields, entries)
    )
    if rows.n_term_rows:
        is_penalty = np.arange(len(rows)) >= len(rows.block)
        hessian = hessian + rows.design.gram(rows.weight * is_penalty)
    factor = factorise(hessian)
    coefs = factor.solve(right.T).T
    regression.rows.run_together(
        [_refine(t, rows, coefs[t.target], factor) for t in tasks]
    )


def _moments(block: Block) -> _Moments:
    right = [block.transposed_dot(block.weigh(y)) for y in block.y.T]
    return _Moments(block.gram(block.weight), np.array(right))


def _refine(task: Task, rows: WorkingSet, coef: Array, factor: Factor) -> Search[None]:
    """Repeat the Newton step until rounding is gone. `rows` must span every direction."""
    problem = task.problem(rows)
    for _ in range(_MAX_STEPS):
        evaluation = yield from evaluate_iterate(task, rows, coef)
        pull = evaluation.sums.pull
        offer_relaxation(task, evaluation, rows, coef)
        if task.claim.gap() <= task.sufficient_gap or not task.passes_left:
            break
        coef = coef + factor.solve(
            task.problem(rows, pull).infeasibility(problem.residual(coef))
        )
