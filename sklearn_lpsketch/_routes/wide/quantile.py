"""Refinement for p = 1 and many dense columns, where a Gram matrix costs many passes.

The smoothed loss is minimised by passes, and then on the rows near the fit. At its
minimum the duals are feasible, and give a bound. If few rows are within the bandwidth, it
is also statistically the optimum. Otherwise the relaxation is solved from there.
"""

import numpy as np

from ..._proof.evaluation import Duals
from ..._refine.candidate import make_candidate
from ..._refine.finisher import finish, offer_duals
from ..._refine.local_model import LocalModel
from ..._refine.refinement import DITHER
from ..._refine.relaxation import Guess
from ..._refine.relaxation_loop import RelaxationLoop
from ..._refine.screening import collect_near
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._rows.passes import Search
from ..._solvers.problem import weighted_quantile
from .huber import Descent, Preconditioner

# The rows within this many times the passes' bandwidth are collected.
_COLLECTED_WIDTH = 1.2
# Distances from the smoothed minimum, in standard errors: where the duals are feasible
# enough for a bound, and where the fit is good enough as a guess at the optimum.
_FEASIBLE, _GOOD_GUESS = 0.001, 0.02
# How often the near rows are collected, before the general search takes over.
_MAX_ROUNDS = 3
# The furthest of many coefficients may be this many times the typical allowed distance.
_LARGEST_DISTANCE = 2.4
# With this share of one value of y near the fit, the optimum may pass through that value.
_TIED_SHARE = 0.05
# A guess at the optimum is smoothed over this share of the usual rows. About the second
# share of those are then on the wrong side.
_GUESS_SHARE, _MISPLACED_SHARE = 0.6, 0.125
# The least rows for each column that the relaxation is solved on.
_LEAST_PER_COLUMN = 3.4
# Residuals below this share of y's scale are too near to the dither to be smoothed.
_LEAST_BANDWIDTH = 1e3 * DITHER


def refine_by_gradients(
    task: Task, sample: WorkingSet, preconditioner: Preconditioner, start: Array
) -> Search[bool]:
    """Return whether the task is done. `sample` must span every direction."""
    task.dither = DITHER
    descent = _begin(task, sample, preconditioner, start)
    shape = descent.shape
    usual = np.median(shape.of(sample))
    loop = RelaxationLoop(task, shape.projection is None, _LEAST_PER_COLUMN)
    for attempt in range(1, 1 + _MAX_ROUNDS):
        if descent.bandwidth < _LEAST_BANDWIDTH or not (yield from descent.by_passes()):
            break
        window = shape.times(attempt * _COLLECTED_WIDTH * descent.bandwidth / usual)
        limit = int(10 * attempt * descent.n_wanted)
        model = yield from collect_near(task, sample.block, descent.coef, window, limit)
        sizes = np.sort(np.abs(model.residual))

        def holding(count: float, sizes: Array = sizes) -> float:
            return float(sizes[min(int(count), len(sizes) - 1)])

        if _may_be_smoothed(descent, model):
            dual = descent.in_memory(model, holding(descent.n_wanted), _FEASIBLE)
            if dual is not None and (yield from _certify(descent, model, dual)):
                return True
        count = _GUESS_SHARE * descent.n_wanted
        if descent.in_memory(model, holding(count), _GOOD_GUESS) is None:
            descent.coef = model.coef
            continue
        residual, widths = model.sampled.residual(descent.coef), window.of(model.rows)
        dual = model.sampled.loss.slope(residual)
        distance = np.abs(residual) / (widths + 1e-300)
        guess = Guess(descent.coef, distance, dual, _MISPLACED_SHARE * count)
        if (yield from loop.conclude(model, guess, widths + 1e-300, None)):
            return True
    return False


def _begin(
    task: Task, sample: WorkingSet, preconditioner: Preconditioner, start: Array
) -> Descent:
    """Start from least squares unless outliers spoil it, and move to the quantile."""
    problem = task.sampled_problem(sample)

    def typical(coef: Array) -> float:
        return weighted_quantile(np.abs(problem.residual(coef)), problem.weight, 0.5)

    coef = min(np.zeros(len(start)), np.nan_to_num(start), key=typical)
    coordinates = task.regression.coordinates
    if (
        task.regression.rows.frame.intercept
        and len(coordinates.kept)
        and coordinates.kept[0] == 0
    ):
        rise = weighted_quantile(
            problem.residual(coef), problem.weight, task.loss.above / 2
        )
        coef = np.concatenate([[coef[0] + rise / coordinates.scale[0]], coef[1:]])
    share = 0.4 * task.loss.least_side
    bandwidth = weighted_quantile(np.abs(problem.residual(coef)), problem.weight, share)
    return Descent(task, sample, preconditioner, coef, bandwidth)


def _may_be_smoothed(descent: Descent, model: LocalModel) -> bool:
    """Whether the smoothed minimum is likely to be close enough to the optimum.

    A row within the bandwidth has a dual whose squared error is 1/3 on average.
    """
    task, y = descent.task, model.rows.block.stored_y[:, descent.task.target]
    share = descent.n_wanted / len(task.regression.rows)
    distance = (share / 3 / (task.loss.above * task.loss.below)) ** 0.5
    if task.is_exact or distance > task.allowed_standard_errors / 2:
        return False
    return bool(np.unique(y, return_counts=True)[1].max() < _TIED_SHARE * len(y))


def _certify(descent: Descent, model: LocalModel, dual: Array) -> Search[bool]:
    """Prove the smoothed minimum, if it is close enough to the optimum."""
    task, rows = descent.task, model.rows
    if not task.passes_left:
        return False
    slope = task.loss.slope(model.sampled.residual(descent.coef))
    gradient = rows.design.transposed_dot(rows.weight * (slope - dual))
    allowed = _LARGEST_DISTANCE * task.allowed_standard_errors
    if not descent.largest_standard_errors(gradient) <= allowed:
        return False
    in_working_set = np.abs(dual - model.slope) > 1e-12
    in_working_set[: len(descent.sample)] |= descent.shape.projection is not None
    working_set = rows.take(np.flatnonzero(in_working_set))
    candidate = make_candidate(task, working_set, descent.coef)
    n_allowed = int(descent.n_wanted) // 20
    duals = Duals(
        working_set.block.index, model.coef, max_violators=n_allowed, tolerance=0.0
    )
    evaluation = yield from finish(task, candidate, duals)
    if evaluation.sums.violators.n_offered > n_allowed:
        return False
    offer_duals(task, evaluation, working_set, dual[in_working_set], task.sufficient_gap)
    task.claim.adopt(evaluation)
    return task.claim.gap(evaluation) <= task.eps
