"""One task for each target and loss, and their solutions on a shared sample."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._proof.evaluation import NO_DUALS
from .._proof.proof import Proof
from .._proof.regression import Regression
from .._rows.matrix import Array
from .._rows.overview import Overview
from .._rows.passes import Search
from .._sketch.subspace import Subspace
from .._solvers.interior_point import Accuracy
from .._solvers.problem import Solution
from .._solvers.solve import solve
from .plan import Plan
from .task import Task
from .working_set import WorkingSet


def set_up(
    data: Overview, subspace: Subspace, plan: Plan
) -> tuple[Regression, list[Task]]:
    """Return the standardised problem and its tasks, ordered by target."""
    regression = Regression(data, subspace.basis, subspace.null, subspace.penalty)
    rows = regression.rows
    pairs = product(range(rows.storage.n_targets), plan.losses)
    return regression, [
        Task(
            Proof(regression, loss, target, plan.eps),
            0.0 if plan.needs_optimum else plan.eps,
            subspace.column_size,
            plan.max_passes,
            plan.sampling.seed_for("refinement"),
            partial(rows.observer.gap_changed, number),
            plan.passes_made,
        )
        for number, (target, loss) in enumerate(pairs)
    ]


def warm_starts(tasks: Sequence[Task], plan: Plan) -> list[Any]:
    """Return each task's start in working coordinates, or nothing."""
    if plan.start is None:
        return []
    starts = list(map(working_coef, tasks, plan.start))
    return [] if any(start is None for start in starts) else starts


def solve_tasks(
    tasks: Sequence[Task], rows: WorkingSet, accuracy: Accuracy, plan: Plan
) -> list[Solution]:
    """Solve each task on a sample, every quantile starting from its inner neighbour."""
    starts = warm_starts(tasks, plan) or [None] * len(tasks)
    if len(tasks) == 1:
        return [solve(tasks[0].sampled_problem(rows), accuracy, starts[0])]
    solutions: dict[int, Solution] = {}

    def solve_task(number: int, near: Array | None = None) -> None:
        near = near if starts[number] is None else starts[number]
        solutions[number] = solve(tasks[number].sampled_problem(rows), accuracy, near)

    def solve_outwards(chain: Array) -> None:
        for inner, outer in pairwise(chain):
            solve_task(outer, solutions[inner].coef)

    tilt = np.array([task.loss.above - 1 for task in tasks if not task.target])
    each, count = tasks[0].regression.rows.each, len(tilt)
    order = np.argsort(tilt, kind="stable")
    middle, firsts = np.abs(tilt[order]).argmin(), range(0, len(tasks), count)
    each(solve_task, [first + order[middle] for first in firsts])
    if count > 1:
        sides = (order[middle:], order[middle::-1])
        each(solve_outwards, [first + side for first in firsts for side in sides])
    return [solutions[number] for number in range(len(tasks))]


def fit_nothing(data: Overview, subspace: Subspace, plan: Plan) -> list[Task]:
    """Return the tasks of a matrix of zeros, for which every fit is optimal."""

    def fit(task: Task) -> Search[None]:
        evaluation = yield from task.evaluate(np.zeros(subspace.basis.width), NO_DUALS)
        task.proof.certify(evaluation, np.zeros(0))

    regression, tasks = set_up(data, subspace, plan)
    regression.rows.run_together([fit(task) for task in tasks])
    return tasks


def working_coef(task: Task, coef: Array) -> Array | None:
    """Return the caller's coefficients in working coordinates, if those only rescale."""
    basis, frame = task.regression.basis, task.regression.rows.frame
    if basis.mixed.size or len(task.regression.null.dropped):
        return None
    centre, scale = frame.y_units(task.target)
    coef = np.concatenate([[coef[0] - centre], coef[1:]]) / scale / basis.scale
    return coef if np.isfinite(coef).all() else None
