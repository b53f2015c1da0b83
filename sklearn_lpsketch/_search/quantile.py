"""Refinement for p = 1, which ends at the exact optimum, as in Portnoy and Koenker's method.

A screening pass collects the rows near the fit. With every other row's side fixed, they
make a relaxation of the problem. Its solution is optimal if no other row has changed side,
and its duals prove that. While too many would, a surrogate gives a step instead.
"""

import numpy as np

from .._proof.evaluation import Duals
from .._proof.proof import Evaluation
from .._rows.block import Block, join
from .._rows.matrix import Array
from .._rows.passes import Search
from .._sketch.sampling import Sample
from .._solvers.interior_point import EXACT, solve_interior_point
from .._solvers.problem import Solution
from .candidate import make_candidate
from .duals import offer_duals
from .local_model import LocalModel
from .newton import newton_steps
from .refinement import ROUNDING, Refinement, begin, certify_iterate, rough_accuracy
from .task import Task
from .working_set import WorkingSet

# To contain every misplaced row, a working set must span ±3.5 standard deviations of the
# fit's error, which is this many times their number.
_COVERAGE = 9.0
# A relaxation is worth solving if the rows outside it that change side are no more than
# this share of those inside.
_FEW = 0.1
# How often violators are added to a relaxation before the rows are screened afresh.
_MAX_ADDITIONS = 2
# An optimum that cannot be proved is sought again this often. Then rounding is to blame.
_MAX_UNPROVED = 1
# Where residuals are as small as the dither, it is reduced by this factor.
_DITHER_REDUCTION = 1e-3


def refine_quantile(
    task: Task,
    sample: Sample,
    rows: WorkingSet,
    start: Solution,
    size: int,
    least_size: int,
) -> Search[None]:
    """Refine the sample's solution, with working sets of `least_size` to about `size`."""
    if not (begun := (yield from begin(task, sample, rows, start, size))):
        return
    state, start = begun
    here = yield from newton_steps(task, rows, start, state.curvature, size / _COVERAGE)
    state.coef, state.curvature = here.coef, here.curvature
    state.size = min(size, max(_COVERAGE * here.n_misplaced, least_size))

    n_rounds = 0
    while task.passes_left > 1:
        model = yield from state.screen()
        n_rounds += 1
        is_near = model.rows.is_certain
        newton_move = model.rows.design.dot(
            state.curvature.factor.solve(model.negative_gradient)
        )
        if _are_few(model, model.residual - newton_move, is_near):
            if (yield from _finish(task, state, model, is_near)):
                return
        rows_per_column = len(model.rows) / model.rows.design.width * task.loss.least_side
        solution = state.step(
            model, rough_accuracy(1, rows_per_column) if n_rounds == 1 else EXACT
        )
        if task.passes_left and _are_few(
            model, model.sampled.residual(solution.coef), is_near
        ):
            if (yield from _finish(task, state, model, np.ones_like(is_near))):
                return
        state.measure(model, solution)
        state.size = max(state.size, size)
        if n_rounds > 1:
            state.grow()
    if task.passes_left:
        yield from certify_iterate(task, state.rows, state.coef)


def _are_few(model: LocalModel, residual: Array, is_held: Array) -> bool:
    return model.crossings(residual, ~is_held) <= _FEW * np.count_nonzero(is_held)


def _finish(
    task: Task, state: Refinement, model: LocalModel, is_held: Array
) -> Search[bool]:
    """Solve the relaxation of these rows and verify it. Return whether the search is over."""
    if np.count_nonzero(is_held) < model.rows.design.width:
        return False
    held, relaxation = model.relaxation(is_held)
    start, limit = model.coef, max(len(held) // 2, 100)
    for _ in range(1 + _MAX_ADDITIONS):
        vertex = solve_interior_point(relaxation, start, EXACT)
        if vertex is None or not task.passes_left:
            return False
        tolerance = _rounding(task, vertex.coef)
        residual = task.problem(model.rows).residual(vertex.coef)
        residual *= np.abs(residual) > tolerance
        if model.crossings(residual, ~model.rows.is_certain) > 2 * limit:
            return False
        candidate = make_candidate(task, held, relaxation, vertex.coef, vertex)
        duals = Duals(
            held.block.index, model.coef, max_violators=limit, tolerance=tolerance
        )
        evaluation = yield from task.evaluate(candidate, duals)
        violators, numbers, _ = evaluation.sums.violators.close()
        n_violators = evaluation.sums.violators.n_offered
        offer_duals(task, evaluation, held, vertex.dual, retry=not n_violators)
        if not n_violators:  # this is the optimum, but for rounding
            if task.proof.gap(evaluation) <= task.proof.eps:
                task.incumbent = evaluation
                return True
            state.n_unproved += 1
            return state.n_unproved > _MAX_UNPROVED
        if n_violators > limit:
            if np.median(numbers[:, 0]) < 2 * task.dither:
                task.dither *= _DITHER_REDUCTION
            return False
        if _is_close_enough(
            task, state, evaluation, violators, numbers[:, 1], numbers[:, 2]
        ):
            task.incumbent = evaluation
            return True
        pull = evaluation.sums.pull - violators.transposed_dot(
            violators.weigh(numbers[:, 2])
        )
        held = WorkingSet.of(task.regression, join([held.block, violators]))
        relaxation, start = task.problem(held, pull), vertex.coef
    return False


def _rounding(task: Task, coef: Array) -> float:
    """Return the size below which a residual of the caller's coefficients is rounding."""
    centre, scale = task.regression.rows.frame.y_units(task.target)
    terms = (
        task.column_size @ np.abs(task.regression.basis.expand(coef))
        + abs(centre) / scale
    )
    return ROUNDING + 4 * np.finfo(float).eps * terms


def _is_close_enough(
    task: Task,
    state: Refinement,
    evaluation: Evaluation,
    violators: Block,
    residual: Array,
    dual: Array,
) -> bool:
    """Whether a fit that some rows contradict may stand.

    Its gap must be within eps. And with g the gradient that those rows leave, and J the
    gradient's sampling variance, no contrast is further than ``sqrt(g @ inv(J) @ g)``
    standard errors from the optimum.
    """
    if task.is_exact or task.proof.gap(evaluation) > task.eps:
        return False
    rows, loss = state.rows, task.loss
    gradient = violators.transposed_dot(violators.weigh(loss.slope(residual) - dual))
    # Weights above 1 may be counts of repeated rows, which have the smaller variance.
    unit = np.minimum(rows.weight, 1 / rows.block.frame.weight_scale)
    variance = loss.above * loss.below * rows.inverse_probability * rows.weight * unit
    squared = gradient @ rows.design.factor(variance).solve(gradient)
    return bool(squared <= task.allowed_standard_errors**2)
