"""The one way to the proof: evaluate coefficients on all the rows, and offer duals.

The duals of most rows are slopes, which the proof's pass works out. Those of a working
set are named afterwards, so they may depend on what that pass has summed.
"""

from dataclasses import replace

import numpy as np

from .._proof.evaluation import NO_DUALS, Duals
from .._proof.proof import EXACT_GAP, Evaluation
from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.factor import Factor
from .._solvers.interior_point import Accuracy, exact_accuracy, solve_interior_point
from .._solvers.plq_rows import PlqRows
from .._solvers.problem import Problem, Solution
from .._solvers.solve import solve_least_squares
from .candidate import make_candidate
from .feasibility import tidied
from .task import Task
from .working_set import WorkingSet

# Each attempt to cancel the infeasibility gives every row at least this share of the most
# room that any has. Rows at a limit must move where a direction has no others.
_LEAST_ROOMS = (1e-14, 1e-9, 1e-4, 1e-9, 1e-14)


def finish(
    task: Task, coef: Array, duals: Duals = NO_DUALS, dual: Array | None = None
) -> Search[Evaluation]:
    """Evaluate the caller's coefficients, and offer any working set's `dual`."""
    task.n_passes += 1
    if task.regression.has_plq:
        coef = tidied(task, coef)
    duals = replace(duals, dither=task.dither, seed=task.dither_seed)
    evaluation = yield from task.claim.evaluate(task.regression, coef, duals)
    constraints = task.regression.statement.objective.constraints
    if (
        constraints and task.claim.incumbent.objective == np.inf
    ):  # any result must meet them
        yield from task.claim.evaluate(
            task.regression, constraints.feasible_point, NO_DUALS
        )
    if dual is not None:
        _offer(task, evaluation, dual)
    task.report()
    return evaluation


def finish_solution(
    task: Task, rows: WorkingSet, solution: Solution, is_whole: bool
) -> Search[None]:
    """Evaluate the exact solution on some rows, and prove it if they are all the rows."""
    vertex = solution if task.loss.p == 1 else None
    candidate = make_candidate(task, rows, solution.coef, vertex)
    evaluation = yield from finish(
        task, candidate, Duals(rows.block.index) if is_whole else NO_DUALS
    )
    if is_whole:
        offer_duals(task, evaluation, rows, solution.dual, EXACT_GAP / 10)


def evaluate_iterate(task: Task, rows: WorkingSet, coef: Array) -> Search[Evaluation]:
    """Evaluate working coefficients, with their slopes as the duals outside `rows`."""
    return finish(task, make_candidate(task, rows, coef), Duals(rows.block.index, coef))


def finish_iterate(task: Task, rows: WorkingSet, coef: Array) -> Search[None]:
    """Evaluate any working coefficients, and prove what `rows` can about them."""
    evaluation = yield from evaluate_iterate(task, rows, coef)
    if task.claim.gap() > 0:
        offer_relaxation(task, evaluation, rows, coef)


def offer_relaxation(
    task: Task,
    evaluation: Evaluation,
    rows: WorkingSet,
    coef: Array,
    first_gap: float = 1.0,
) -> None:
    """Solve from `coef` for the best duals of the working set, and offer them."""
    problem, p = task.problem(rows, evaluation.sums.negative_gradient), task.loss.p
    if p == 2:
        offer_duals(task, evaluation, rows, solve_least_squares(problem, coef).dual)
        return
    is_rough = p > 1 and not task.is_exact
    accuracy = Accuracy(min(task.eps / 10, 1e-6)) if is_rough else exact_accuracy(p)
    if solution := solve_interior_point(problem, coef, accuracy, first_gap):
        offer_duals(task, evaluation, rows, solution.dual, task.sufficient_gap)


def offer_duals(
    task: Task, evaluation: Evaluation, rows: WorkingSet, dual: Array, aim: float = np.inf
) -> None:
    """Offer duals for the working set, and improve them until the gap is `aim`."""
    order = np.argsort(rows.block.index, kind="stable")
    order = np.concatenate([order, np.arange(len(order), len(rows))])
    _offer(task, evaluation, dual[order])
    for least_room in _LEAST_ROOMS:
        if task.claim.gap(evaluation) <= aim:
            break
        dual = cancel_infeasibility(
            task.problem(rows, evaluation.sums.negative_gradient), dual, least_room
        )
        if not np.isfinite(dual).all():
            break
        _offer(task, evaluation, dual[order])
    task.report()


def _offer(task: Task, evaluation: Evaluation, dual: Array) -> None:
    before = task.claim.gap(evaluation)
    task.claim.certify(evaluation, dual)
    if task.certificate is None or task.claim.gap(evaluation) < before:
        task.certificate = evaluation.duals, dual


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
    room = room + least_room * (room[: problem.n_own].max(initial=0.0) or 1.0)
    if problem.plq_rows is None:
        factor = problem.design.factor(problem.weight * room)
    else:
        factor, room = _with_plq_room(problem, problem.plq_rows, dual, room, least_room)
    moved = dual - room * problem.design.dot(factor.solve(problem.infeasibility(dual)))
    return problem.feasible(moved, 1.0 if loss.p == 1 else np.inf)


def _with_plq_room(
    problem: Problem, rows: PlqRows, dual: Array, room: Array, least_room: float
) -> tuple[Factor, Array]:
    """Return the factor, and each row's room. A PLQ dual at a limit stays there."""
    hessian = problem.design.gram(problem.weight * room)
    stiffness = np.minimum(rows.stiffness(hessian.diagonal()), rows.loss.upper**2)
    own = (rows.loss.slack(dual[problem.n_own :]) > 0) / (
        rows.loss.softness + 1 / stiffness
    )
    factor = rows.factor_with(hessian, np.where(own > 0, own, least_room * stiffness))
    return factor, np.concatenate([room[: problem.n_own], own])
