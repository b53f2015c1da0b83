"""Solve every task on a shared sample, from a warm start if there is one."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._rows.matrix import Array
from .._solvers.interior_point import Accuracy, exact_accuracy
from .._solvers.problem import Solution
from .._solvers.solve import solve
from .finisher import finish_solution
from .plan import Plan
from .refinement import DITHER, rough_accuracy
from .task import Task
from .working_set import WorkingSet


def warm_starts(tasks: Sequence[Task], plan: Plan) -> list[Any]:
    """Return each task's start in working coordinates, or nothing."""
    if plan.start is None:
        return []
    starts = list(map(working_coef, tasks, plan.start))
    return [] if any(start is None for start in starts) else starts


def _solve_tasks(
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


def working_coef(task: Task, coef: Array) -> Array | None:
    """Return the caller's coefficients in working coordinates, if those only rescale."""
    coordinates, frame = task.regression.coordinates, task.regression.rows.frame
    if coordinates.mixed.size or len(task.regression.null.dropped):
        return None
    centre, scale = frame.y_units(task.target)
    coef = np.concatenate([[coef[0] - centre], coef[1:]]) / scale / coordinates.scale
    return coef if np.isfinite(coef).all() else None


def solve_exactly(tasks: Sequence[Task], rows: WorkingSet, plan: Plan) -> None:
    """Solve and prove on a working set that has every row."""
    pairs = zip(
        tasks, _solve_tasks(tasks, rows, exact_accuracy(plan.p), plan), strict=True
    )
    rows.regression.rows.run_together(
        [finish_solution(task, rows, solution, is_whole=True) for task, solution in pairs]
    )


def solve_roughly(tasks: Sequence[Task], rows: WorkingSet, plan: Plan) -> list[Solution]:
    """Return starts for refinement, as accurate as the sample's own error deserves."""
    for task in tasks:
        task.dither = DITHER
    rows_per_column = len(rows) / rows.design.width * plan.objective.least_side
    return _solve_tasks(tasks, rows, rough_accuracy(plan.p, rows_per_column), plan)
