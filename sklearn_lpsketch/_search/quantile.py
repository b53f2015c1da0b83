"""Refinement for p = 1, to the exact optimum, as in Portnoy and Koenker's method.

A screening pass collects the rows near the fit. With every other row's side fixed, they
make a relaxation of the problem. Its solution is optimal if no other row changes side,
and its duals prove that. While too many would, a surrogate gives a step instead.
"""

import numpy as np

from .._proof.evaluation import Duals
from .._proof.proof import Evaluation
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Search
from .._sketch.sampling import Sample
from .._solvers.interior_point import EXACT
from .._solvers.problem import Solution
from .bandwidth import error_shape
from .candidate import make_candidate
from .duals import offer_duals
from .local_model import LocalModel
from .newton import left_after_step, newton_steps
from .refinement import ROUNDING, Refinement, begin, certify_iterate, rough_accuracy
from .relaxation import COVERAGE, Guess, Vertex, solve_near
from .task import Task
from .working_set import WorkingSet

# A relaxation is worth solving if the rows outside the working set that change side are
# no more than this share of those that it surely contains.
_FEW = 0.1
# Unless the fit must be exact, the working set is smaller by this factor. About one in
# a hundred of the misplaced rows then stays outside it.
_INEXACT_SHARE = 0.7
# Where the rows' bandwidths differ, each is a noisy estimate. The working set is then
# larger by this factor, and the solver takes all of its certain rows. Each of those
# costs as much as this many rows of a pass, and this many cost less than any pass.
_UNEVEN_MARGIN, _PASS_ROWS, _CHEAP_ROWS = 2.0, 50, 25_000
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
    begun = yield from begin(task, sample, rows, start, size)
    if begun is None:
        return
    state, start = begun
    shape = error_shape(rows, state.curvature, True).simplified(rows)
    state.is_uniform = shape.projection is None
    coverage = COVERAGE * (1.0 if task.is_exact else _INEXACT_SHARE)
    affordable = float(size)
    if not state.is_uniform:
        coverage *= _UNEVEN_MARGIN
        affordable = min(max(len(task.regression.rows) / _PASS_ROWS, _CHEAP_ROWS), size)
    here = yield from newton_steps(
        task, rows, start, state.curvature, shape, affordable / coverage
    )
    state.coef, state.curvature = here.coef, here.curvature
    floor = least_size * (1 if state.is_uniform else _UNEVEN_MARGIN)
    state.size = min(size, max(coverage * here.n_misplaced, floor))

    is_first, width = True, rows.design.width
    while task.passes_left > 1:
        model, bandwidth = yield from state.screen(is_first)
        coef = model.coef + state.curvature.factor.solve(model.negative_gradient)
        if (yield from _finish(task, state, model, bandwidth, coef, None)):
            return
        rows_per_column = len(model.rows) / width * task.loss.least_side
        solution = state.step(
            model, rough_accuracy(1, rows_per_column) if is_first else EXACT
        )
        if (
            yield from _finish(task, state, model, bandwidth, solution.coef, 2.0 * width)
        ):
            return
        state.measure(model, solution.is_on_fit)
        state.size = max(state.size, size)
        if not is_first:
            state.grow()
        is_first = False
    if task.passes_left:
        yield from certify_iterate(task, state.rows, state.coef)


def _are_few(model: LocalModel, n_rows: float) -> bool:
    return n_rows <= _FEW * int(model.rows.is_certain.sum())


def _finish(
    task: Task,
    state: Refinement,
    model: LocalModel,
    bandwidth: Array,
    coef: Array,
    n_misplaced: float | None,
) -> Search[bool]:
    """Solve the relaxation from `coef`, and verify it. Return whether the search is over.

    Without `n_misplaced`, `coef` is a Newton step from the model's point.
    """
    residual = model.sampled.residual(coef)
    inside, outside = model.crossings(residual)
    if not _are_few(model, outside):
        return False
    if n_misplaced is None:
        n_misplaced = left_after_step(inside + outside, len(coef))
    dual = model.sampled.loss.slope(residual)
    distance = np.abs(residual) / bandwidth
    if not state.is_uniform:
        distance[model.rows.is_certain], dual = 0.0, model.slope
    guess = Guess(coef, distance, dual, n_misplaced + outside)
    limit = max(int(model.rows.is_certain.sum()) // 4, 100)
    for _ in range(1 + _MAX_ADDITIONS):
        problem = task.problem(model.rows, model.pull_without(1.0))
        tolerance = _rounding(task, guess.coef)
        vertex = (
            solve_near(problem, guess, bandwidth, tolerance) if task.passes_left else None
        )
        if vertex is None or model.crossings(vertex.residual)[1] > 2 * limit:
            return False
        evaluation = yield from _verify(task, state, model, vertex, limit, tolerance)
        violators, numbers, least_residual = evaluation.sums.violators.close()
        n_violators = evaluation.sums.violators.n_offered
        if not n_violators:  # this is the optimum, but for rounding
            if task.proof.gap(evaluation) <= task.proof.eps:
                task.incumbent = evaluation
                return True
            state.n_unproved += 1
            return state.n_unproved > _MAX_UNPROVED
        if n_violators > limit:
            if least_residual < 2 * task.dither:
                task.dither *= _DITHER_REDUCTION
            return False
        if _is_close_enough(task, state, evaluation, violators, *numbers.T[1:]):
            task.incumbent = evaluation
            return True
        # The violators come first in the new model, and must be free in its relaxation.
        model = model.including(violators, numbers[:, 2])
        added = np.zeros(len(model.rows) - len(bandwidth))
        distance = np.concatenate([added, np.abs(vertex.residual) / bandwidth])
        dual = np.concatenate([model.slope[: len(added)], vertex.dual])
        guess = Guess(vertex.solution.coef, distance, dual, 2.0 * len(added))
        bandwidth = np.concatenate([added + np.inf, bandwidth])
    return False


def _verify(
    task: Task,
    state: Refinement,
    model: LocalModel,
    vertex: Vertex,
    limit: int,
    tolerance: float,
) -> Search[Evaluation]:
    """Have the proof evaluate a vertex. It holds the rows whose duals have changed."""
    free = model.rows.take(vertex.rows)
    solution = vertex.solution
    candidate = make_candidate(task, free, task.problem(free), solution.coef, solution)
    is_held = vertex.dual != model.slope
    is_held[vertex.rows] = True
    if state.n_unproved or not state.is_uniform:  # the free rows may lack a direction
        is_held |= model.rows.is_certain | (state.n_unproved > 0)
    held = model.rows.take(np.flatnonzero(is_held))
    duals = Duals(held.block.index, model.coef, max_violators=limit, tolerance=tolerance)
    evaluation = yield from task.evaluate(candidate, duals)
    is_optimal = not evaluation.sums.violators.n_offered
    offer_duals(task, evaluation, held, vertex.dual[is_held], retry=is_optimal)
    return evaluation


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
