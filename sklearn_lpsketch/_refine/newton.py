"""Newton steps on all the rows, with a Hessian from those whose residuals are near zero.

They are the cheap way to get close. Nothing depends on their success: screening carries
on from wherever they stop.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass, Search, add_fields
from .._rows.sparse_gram import Gram
from .._solvers.problem import Solution
from .bandwidth import Bandwidth
from .curvature import Curvature
from .screening_visit import ScreeningVisit
from .task import Task
from .working_set import WorkingSet

_MAX_STEPS = 4
# The Hessian is summed over this share of the rows that a step is expected to take
# through zero, and over at least this many for each column.
_WINDOW_SHARE, _LEAST_WINDOW = 1.3, 120
# In a tail the density has a slope, and so changes this much more than at its peak.
_TAIL_SLOPE = 1.5
# The old Hessian's share in the new one, for directions in which a pass saw few rows.
_OLD_SHARE = 0.1
# A block has at least this many entries for each one of its Hessian.
_BLOCK_HESSIANS = 8


@dataclass(frozen=True)
class Iterate:
    """Coefficients, and about how many rows are on the wrong side of the fit."""

    coef: Array
    curvature: Curvature
    n_misplaced: float


class _Sums(NamedTuple):
    loss: float
    negative_gradient: Array
    hessian: Gram


def left_after_step(n_crossed: float, width: int) -> float:
    """Return how many rows a Newton step leaves misplaced, if so many change side in it.

    In each direction, chance makes the count differ from its mean by about its root.
    """
    return 1.1 * (n_crossed * width) ** 0.5


def newton_steps(
    task: Task,
    sample: WorkingSet,
    start: Solution,
    curvature: Curvature,
    shape: Bandwidth,
    enough: float,
) -> Search[Iterate]:
    """Step from the sample's solution until at most `enough` rows should be misplaced.

    The Hessian is summed over the rows whose residuals are within a multiple of `shape`.
    """
    sampled, design, inverse = (
        task.sampled_problem(sample),
        sample.design,
        sample.inverse_probability,
    )
    loss, width = sampled.loss, design.width
    # Sampling adds w**2 * (1/π - 1) / π * slope**2 to the variance of the gradient.
    slope_size = np.sqrt(task.loss.above * task.loss.below)
    noise = sample.weight * np.sqrt(inverse * (inverse - 1)) * slope_size
    error = Bandwidth(curvature.response(design, noise))
    density = inverse * curvature.second_derivative / 2  # of rows, per unit of residual
    # A normal error's mean size is 0.8 of its standard deviation.
    here = Iterate(start.coef, curvature, 0.8 * float(density @ error.of(sample)))
    if not here.n_misplaced > enough:
        return here
    alone = np.flatnonzero(inverse < 2)
    alone_loss, alone_bandwidth = loss.take(alone), curvature.bandwidth[alone]
    first_slope = alone_loss.smooth_slope(
        sampled.residual(start.coef)[alone], alone_bandwidth
    )
    alone_dual = start.dual[alone] - first_slope
    widths, last_loss = shape.of(sample), np.inf
    for _ in range(_MAX_STEPS):
        if task.passes_left <= 2:
            break
        count = max(_WINDOW_SHARE * here.n_misplaced, _LEAST_WINDOW * width)
        window = shape.times(count / (2 * density @ widths))
        visit = _NewtonSums.at(task, here.coef, window, 0.0, sample.block.index)
        entries = _BLOCK_HESSIANS * (task.regression.rows.dense_width**2 + width)
        sums = yield from task.run(Pass("Newton step", visit, add_fields, entries))

        # The sample's own rows are added in memory. Those that may decide a direction
        # alone keep their duals, which only follow the smoothed slope's changes.
        residual = sampled.residual(here.coef)
        total_loss = sums.loss + sample.weight @ loss.value(residual)
        if sampled.plq is not None:
            total_loss += sampled.plq.value(residual[sampled.n_own :]).sum()
        slope = loss.slope(residual)
        slope[alone] = alone_dual + alone_loss.smooth_slope(
            residual[alone], alone_bandwidth
        )
        slope[sampled.n_smoothed :] = 0.0
        negative_gradient = sums.negative_gradient + design.transposed_dot(
            sample.weight * slope
        )
        latest = _updated(here.curvature, sums.hessian, sample, loss.p, residual)
        step = latest.newton_step(sampled, here.coef, negative_gradient)
        crossed = float(density @ np.abs(design.dot(step)))
        # The density's own change over the step adds a second-order error.
        curved = crossed**2 / (4 * inverse.sum() * task.loss.least_side)
        curved *= 1 + _TAIL_SLOPE * (1 - task.loss.least_side)
        left = left_after_step(crossed, width) + curved
        if not (total_loss < last_loss * (1 + 1e-12) and crossed < 4 * here.n_misplaced):
            return Iterate(here.coef, here.curvature, np.inf)
        is_done = left <= enough or left > here.n_misplaced / 2
        here, last_loss = Iterate(here.coef + step, latest, left), total_loss
        if is_done:
            break
    return here


def _updated(
    old: Curvature, summed: Gram, sample: WorkingSet, p: float, residual: Array
) -> Curvature:
    """Return the curvature from a pass's Hessian, which lacks the sample's own rows."""
    own = old.second_derivative
    if p > 1:  # rows outside the window have curvature too
        far = (p - 1) * np.hypot(residual, old.bandwidth) ** (p - 2)
        own = own + (sample.inverse_probability - 1) * far
    hessian = summed + sample.design.gram(sample.weight * own)
    hessian = (1 - _OLD_SHARE) * hessian + _OLD_SHARE * old.hessian
    return old.with_hessian(hessian, sample.design.crew)


class _NewtonSums(ScreeningVisit[_Sums]):
    """Sums the rows outside the sample, with each kink spread over its bandwidth."""

    def finish(self, block: Block, job: tuple[Any, ...], found: tuple[Any, ...]) -> _Sums:
        value, negative_gradient, near, numbers = found
        weight = numbers[:, 1] ** (self.loss.p - 2)
        if block.stored_weight is not None:
            weight *= block.stored_weight[near] / block.frame.weight_scale
        return _Sums(value, block.lower(negative_gradient), block.gram(weight, near))
