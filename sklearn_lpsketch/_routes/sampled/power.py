"""Refinement for 1 < p < 2.

Each pass gives the exact gradient, and the surrogate that has this gradient gives a step.
The first sample serves as the working set until progress slows. Then a screening pass
finds the rows that have the most curvature.
"""

from dataclasses import dataclass

import numpy as np

from ..._proof.proof import Evaluation
from ..._refine.bandwidth import error_shape
from ..._refine.finisher import (
    evaluate_iterate,
    finish_iterate,
    offer_relaxation,
)
from ..._refine.local_model import LocalModel
from ..._refine.newton import newton_steps
from ..._refine.refinement import Refinement, begin
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._rows.passes import Search
from ..._sketch.sampling import Sample
from ..._solvers.interior_point import Accuracy
from ..._solvers.problem import Solution

# A good working set leaves at most this share of the predicted decrease after each step.
# Plain Newton steps cost so much less that they may leave the second share.
_GOOD_PROGRESS, _GOOD_NEWTON_PROGRESS = 0.1, 0.3
# A surrogate is solved to this share of the decrease that is predicted for it.
_STEP_ACCURACY = 1e-4
# A predicted decrease below this share of the loss is rounding.
_LEAST_DECREASE = 1e-17
# Once a proof was due, the promised gap was proved, or so many steps were slow that
# rounding is to blame, this many more proofs are tried.
_STALLED, _PATIENCE = 12, 3
# An exact fit takes them only while the decrease is above this share of the loss.
_NEWTON_STEPS, _ROUGH_DECREASE = 3, 1e-6
_LEAST_LOSS = 1e-30
# Where tied rows' dither shows in the gap, it is reduced by this factor.
_DITHER_REDUCTION = 0.03


@dataclass(frozen=True)
class _Step:
    """A step from a model's point. The decrease and the gap are shares of the loss."""

    decrease: float
    expected_gap: float  # of a proof at the point that the step left
    mean_loss: float


def refine_power(
    task: Task, sample: Sample, rows: WorkingSet, start: Solution, size: int
) -> Search[None]:
    """Refine the sample's solution, with working sets of about `size` more rows."""
    begun = yield from begin(task, sample, rows, start, size)
    if begun is None:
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
            evaluation = yield from evaluate_iterate(task, state.rows, state.coef)
            if task.claim.gap() == 0:
                return
            model = LocalModel.at(
                task, state.rows, state.coef, evaluation.sums.negative_gradient
            )
        is_smooth = not (n_slow or state.n_unproved or task.loss.is_kinked)
        is_smooth &= not task.is_exact or last_decrease > _ROUGH_DECREASE
        is_smooth &= not task.regression.has_plq
        step = _step(state, model, is_smooth)
        if evaluation is not None and _conclude(state, evaluation, model, step, n_slow):
            return

        good = _GOOD_NEWTON_PROGRESS if is_smooth else _GOOD_PROGRESS
        is_slow = not _LEAST_DECREASE < step.decrease < good * last_decrease
        n_slow, last_decrease = n_slow + is_slow, step.decrease
        if is_slow and n_slow > 1:
            state.grow()
        # Near p = 1 the curvature is in few rows, which change until the fit is close.
        is_far = step.expected_gap * _GOOD_PROGRESS**2 > task.wanted_gap
        needs_screening = (
            evaluation is not None if is_slow else task.loss.is_kinked and is_far
        )
        if needs_screening or evaluation is None:
            state.measure(model)
    if task.passes_left:
        yield from finish_iterate(task, state.rows, state.coef)


def _step(state: Refinement, model: LocalModel, is_smooth: bool) -> _Step:
    """Move to the surrogate's solution, found as accurately as its size deserves.

    Where the loss `is_smooth`, Newton steps with the known curvature find it sooner.
    """
    total = max(
        model.sampled.weight @ model.sampled.loss.value(model.residual), _LEAST_LOSS
    )
    gradient = model.negative_gradient
    predicted = abs(gradient @ model.newton_step(state.curvature)) / 2 / total
    accuracy = Accuracy(min(max(_STEP_ACCURACY * predicted, 1e-15), 1e-6))
    if is_smooth:
        state.coef = _newton_on_surrogate(state, model)
    else:
        state.step(model, accuracy, first_gap=min(predicted**0.5, 1.0))
    decrease = abs(gradient @ (state.coef - model.coef)) / 2 / total
    # In a proof, the working set's rows alone must cancel the gradient. That costs as
    # many times the decrease as the rows that each of them stands for.
    expected_gap = decrease * float(np.mean(model.rows.inverse_probability))
    return _Step(decrease, expected_gap, total / model.sampled.weight.sum())


def _newton_on_surrogate(state: Refinement, model: LocalModel) -> Array:
    surrogate, factor = model.surrogate(), state.curvature.factor
    coef = model.coef + factor.solve(model.negative_gradient)
    for _ in range(_NEWTON_STEPS):  # half steps, as a full one may jump across a kink
        slope = surrogate.loss.slope(surrogate.residual(coef))
        coef = coef + factor.solve(surrogate.infeasibility(slope)) / 2
    return coef


def _conclude(
    state: Refinement, evaluation: Evaluation, model: LocalModel, step: _Step, n_slow: int
) -> bool:
    """Offer a proof if one is due. Return whether the search is over."""
    task = state.task
    errors = 0.0 if task.is_exact else _standard_errors(state, state.coef - model.coef)
    is_near = errors <= task.allowed_standard_errors
    is_due = is_near and step.expected_gap <= task.wanted_gap
    if not (is_due or n_slow > 1):
        return False
    first_gap = min(step.expected_gap**0.5, 1.0)
    offer_relaxation(task, evaluation, model.rows, model.coef, first_gap)
    if is_near and task.claim.gap(evaluation) <= task.wanted_gap:
        task.claim.adopt(evaluation)
        return True
    if is_due and task.dither**task.loss.p > task.wanted_gap * step.mean_loss:
        task.dither *= _DITHER_REDUCTION
    state.n_unproved += is_due or task.claim.gap() <= task.claim.eps or n_slow > _STALLED
    return state.n_unproved > _PATIENCE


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
