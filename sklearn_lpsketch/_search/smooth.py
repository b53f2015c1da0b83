"""Refinement for 1 < p < 2.

Each pass gives the exact gradient, and the surrogate that has this gradient gives a step.
The first sample serves as the working set until progress slows. Then a screening pass
finds the rows that have the most curvature.
"""

import numpy as np

from .._proof.evaluation import Duals
from .._proof.proof import Evaluation
from .._rows.matrix import Array
from .._rows.passes import Search
from .._sketch.sampling import Sample
from .._solvers.interior_point import Accuracy
from .._solvers.problem import Solution
from .bandwidth import error_shape
from .candidate import make_candidate
from .duals import offer_duals
from .local_model import LocalModel
from .newton import newton_steps
from .refinement import Refinement, begin, certify_iterate, solve_relaxation
from .task import Task
from .working_set import WorkingSet

# A good working set leaves at most this share of the predicted decrease after each step.
_GOOD_PROGRESS = 0.1
# A surrogate is solved to this share of the decrease that is predicted for it.
_STEP_ACCURACY = 1e-4
# A predicted decrease below this share of the loss is rounding.
_LEAST_DECREASE = 1e-17
# After a proof was due, or the promised gap was proved, this many more are tried.
_PATIENCE = 3
# Where tied rows' dither shows in the gap, it is reduced by this factor.
_DITHER_REDUCTION = 0.03


def refine_smooth(
    task: Task, sample: Sample, rows: WorkingSet, start: Solution, size: int
) -> Search[None]:
    """Refine the sample's solution, with working sets of about `size` more rows."""
    if not (begun := (yield from begin(task, sample, rows, start, size))):
        return
    state, start = begun
    needs_screening = task.loss.is_kinked
    if needs_screening:
        shape = error_shape(rows, state.curvature, True).simplified(rows)
        here = yield from newton_steps(
            task, rows, start, state.curvature, shape, size / 4
        )
        state.coef, state.curvature = here.coef, here.curvature
    last_decrease, n_slow = np.inf, 0
    while task.passes_left > 1:
        evaluation = None
        if needs_screening:
            model, _ = yield from state.screen(state.rows is rows)
        else:
            candidate = make_candidate(
                task, state.rows, task.problem(state.rows), state.coef
            )
            evaluation = yield from task.evaluate(
                candidate, Duals(state.rows.block.index, state.coef)
            )
            if task.gap() == 0:
                return
            model = LocalModel.at(task, state.rows, state.coef, evaluation.sums.pull)

        total = float(model.sampled.weight @ task.loss.value(model.residual))
        mean_loss = total / model.sampled.weight.sum()
        gradient = model.negative_gradient
        predicted = max(
            gradient @ state.curvature.factor.solve(gradient) / 2 / total, 1e-30
        )
        accuracy = Accuracy(min(max(_STEP_ACCURACY * predicted, 1e-15), 1e-6))
        solution = state.step(model, accuracy, first_gap=min(predicted**0.5, 1.0))
        step = solution.coef - model.coef
        decrease = abs(gradient @ step) / 2 / total

        # The working set's rows alone must cancel the gradient. That costs the bound as
        # many times the decrease as the rows that each of them stands for.
        thinning = float(np.mean(model.rows.inverse_probability))
        is_near = (
            task.is_exact or _standard_errors(state, step) <= task.allowed_standard_errors
        )
        is_due = is_near and decrease * thinning <= task.wanted_gap
        if evaluation is not None and (is_due or n_slow > 1):
            _offer(task, evaluation, model, (predicted * thinning) ** 0.5)
            if is_near and task.proof.gap(evaluation) <= task.wanted_gap:
                task.incumbent = evaluation
                return
            state.n_unproved += is_due or task.gap() <= task.proof.eps
            if state.n_unproved > _PATIENCE:
                return
            if is_due and task.dither**task.loss.p > task.wanted_gap * mean_loss:
                task.dither *= _DITHER_REDUCTION

        is_slow = decrease > _GOOD_PROGRESS * last_decrease or decrease < _LEAST_DECREASE
        n_slow += is_slow
        if is_slow and n_slow > 1:
            state.grow()
        was_screened, last_decrease = needs_screening, decrease
        is_far = decrease * _GOOD_PROGRESS**2 * thinning > task.wanted_gap
        needs_screening = (is_slow and not was_screened) or (
            task.loss.is_kinked and is_far
        )
        if needs_screening or was_screened:
            state.measure(model, solution)
    if task.passes_left:
        yield from certify_iterate(task, state.rows, state.coef)


def _standard_errors(state: Refinement, step: Array) -> float:
    """Return the largest entry of a step, in standard errors of its coefficient."""
    task, rows, curvature = state.task, state.rows, state.curvature
    residual = task.problem(rows).residual(state.coef)
    slope_size = np.hypot(residual, curvature.bandwidth) ** (task.loss.p - 1)
    # Weights above 1 may be counts of repeated rows, which have the smaller variance.
    unit = np.minimum(rows.weight, 1 / rows.block.frame.weight_scale)
    noise = slope_size * np.sqrt(rows.inverse_probability * rows.weight * unit)
    errors = np.linalg.norm(curvature.response(rows.design, noise), axis=1)
    return float(np.max(np.abs(step) / errors))


def _offer(
    task: Task, evaluation: Evaluation, model: LocalModel, first_gap: float
) -> None:
    solution = solve_relaxation(
        task, model.rows, evaluation.sums.pull, model.coef, min(first_gap, 1.0)
    )
    if solution is not None:
        offer_duals(task, evaluation, model.rows, solution.dual)
