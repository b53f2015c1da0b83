"""Least squares by the normal equations, which cost less than refining a sample would."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._proof.proof import Evaluation
from ..._refine.finisher import evaluate_iterate, offer_relaxation
from ..._refine.plan import Plan
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.block import Block
from ..._rows.matrix import MACHINE_EPS, Array
from ..._rows.passes import Pass, Search, add_fields
from ..._rows.sparse_gram import Gram
from ..._sketch.sampling import Sample
from ..._solvers.factor import Factor, factorise
from ..._solvers.quadratic import newton_step

# Each step removes at least half of the digits of the last one's rounding.
_MAX_STEPS = 6
# A coefficient has settled when a step changes its term by less than this share of that
# term and the residuals together.
_SETTLED = 1e-12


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
    regression.rows.run_together(
        [_refine(t, rows, hessian, factor, right[t.target]) for t in tasks]
    )


def _moments(block: Block) -> _Moments:
    right = [block.transposed_dot(block.weigh(y)) for y in block.y.T]
    return _Moments(block.gram(block.weight), np.array(right))


def _refine(
    task: Task, rows: WorkingSet, hessian: Gram, factor: Factor, right: Array
) -> Search[None]:
    """Iterative refinement, until the coefficients settle. `rows` span every direction.

    The loss settles long before they do, as its error is the square of theirs.
    """
    constraints, last = task.problem(rows).plq_rows, np.inf
    coef = newton_step(hessian, factor, right, constraints, np.zeros(len(right)))
    for _ in range(_MAX_STEPS):
        evaluation = yield from evaluate_iterate(task, rows, coef)
        offer_relaxation(task, evaluation, rows, coef)
        problem = task.problem(rows, evaluation.sums.negative_gradient)
        gradient = problem.infeasibility(problem.residual(coef) * (problem.weight > 0))
        step = newton_step(hessian, factor, gradient, constraints, coef)
        change = _change(task, evaluation, step)
        if task.claim.gap(evaluation) <= task.sufficient_gap:
            task.claim.adopt(evaluation)
        is_proved = task.claim.gap() <= task.sufficient_gap
        if (is_proved and not 1 < change < last / 2) or not task.passes_left:
            break
        coef, last = coef + step, change


def _change(task: Task, evaluation: Evaluation, step: Array) -> float:
    """Return a step's greatest change to a coefficient, over what counts as none."""
    regression = task.regression
    size, scale = regression.column_size, regression.rows.frame.y_units(task.target)[1]
    terms = size * np.abs(evaluation.coef) / scale
    residual = np.sqrt(2 * evaluation.sums.loss / regression.data.total_weight)
    nothing = _SETTLED * (terms + residual) + MACHINE_EPS * terms.sum() + 1e-300
    return float(np.max(size * np.abs(regression.coordinates.expand(step)) / nothing))
