"""Offer the held rows' duals to the proof, making them more feasible if need be."""

import numpy as np

from .._proof.proof import Evaluation
from .._rows.matrix import Array
from .._solvers.problem import Problem
from .task import Task
from .working_set import WorkingSet

# Each attempt to cancel the infeasibility gives every row at least this share of the most
# room that any has. Rows at a limit must move where a direction has no others.
_LEAST_ROOMS = (1e-14, 1e-9, 1e-4, 1e-9, 1e-14)


def offer_duals(
    task: Task,
    evaluation: Evaluation,
    rows: WorkingSet,
    dual: Array,
    retry: bool = True,
    wanted: float = 0.0,
) -> None:
    """Offer duals for `rows`, which are those that the evaluation held.

    With `retry`, they are improved until the gap is `wanted`, by default the task's own.
    """
    wanted = wanted or task.wanted_gap * (10 if task.is_exact else 1)
    problem = task.problem(rows, evaluation.sums.pull)
    order = np.argsort(rows.block.index, kind="stable")
    order = np.concatenate([order, np.arange(len(order), len(rows))])

    def offer(dual: Array) -> None:
        before = task.proof.gap(evaluation)
        task.proof.certify(evaluation, dual[order])
        if task.certificate is None or task.proof.gap(evaluation) < before:
            task.certificate = evaluation.duals, dual[order]

    offer(dual)
    for least_room in _LEAST_ROOMS if retry else ():
        if task.proof.gap(evaluation) <= wanted:
            break
        dual = cancel_infeasibility(problem, dual, least_room)
        if not np.isfinite(dual).all():
            break
        offer(dual)
    task.report(task.gap())


def cancel_infeasibility(
    problem: Problem, dual: Array, least_room: float = _LEAST_ROOMS[0]
) -> Array:
    """Move the duals as little as they can, each in proportion to its room."""
    loss = problem.loss
    if loss.p == 1:
        room = np.maximum((loss.above - dual) * (loss.below + dual), 0.0)
    else:  # the loss's curvature at the residual whose slope the dual is
        size = np.log(np.abs(dual) + 1e-300) * (loss.p - 2) / (loss.p - 1)
        room = np.exp(np.clip(size - np.median(size), -20, 20))
    room = room + least_room * (room.max() or 1.0)
    step = problem.design.factor(problem.weight * room).solve(problem.infeasibility(dual))
    moved = dual - room * problem.design.dot(step)
    return loss.feasible(moved, 1.0) if loss.p == 1 else moved
