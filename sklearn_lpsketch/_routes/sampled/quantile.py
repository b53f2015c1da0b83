"""Refinement for p = 1, to the exact optimum, as in Portnoy and Koenker's method.

A screening pass collects the rows near the fit. With every other row's side fixed, they
make a relaxation of the problem. Its solution is optimal if no other row changes side,
and its duals prove that. While too many would, a surrogate gives a step instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._refine.bandwidth import error_shape
from ..._refine.curvature import Curvature
from ..._refine.finisher import finish_iterate
from ..._refine.local_model import LocalModel
from ..._refine.newton import Iterate, left_after_step, newton_steps
from ..._refine.refinement import Refinement, begin, rough_accuracy
from ..._refine.relaxation import COVERAGE, Guess
from ..._refine.relaxation_loop import RelaxationLoop
from ..._refine.screening import has_thin_tail
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._rows.passes import Search
from ..._sketch.sampling import Sample
from ..._solvers.interior_point import EXACT
from ..._solvers.problem import Solution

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
# Newton steps go on while more than this share of the rows on the fit's smaller side are
# misplaced. With more, a relaxation at an extreme quantile is often unbounded.
_TAIL_SHARE = 0.05
# With a thin tail the count of misplaced rows is a poor guess, so the least working set
# is larger by this factor.
_THIN_MARGIN = 4


@dataclass(frozen=True)
class WorkingSetPolicy:
    """How many rows a working set takes surely."""

    is_uniform: bool  # whether one bandwidth suits every row
    coverage: float  # rows for each misplaced one
    least_size: float
    size: int  # the most at first, and the least after a failure
    most_misplaced: float  # with more, Newton steps are cheaper

    @classmethod
    def of(
        cls, task: Task, is_uniform: bool, size: int, least_size: int
    ) -> "WorkingSetPolicy":
        coverage = COVERAGE * (1.0 if task.is_exact else _INEXACT_SHARE)
        affordable, margin = float(size), 1.0 if is_uniform else _UNEVEN_MARGIN
        if not is_uniform:
            n_rows = len(task.regression.rows)
            affordable = min(max(n_rows / _PASS_ROWS, _CHEAP_ROWS), size)
        most = min(affordable / (margin * coverage), _TAIL_SHARE * task.n_in_tail)
        return cls(is_uniform, margin * coverage, margin * least_size, size, most)


@dataclass(frozen=True)
class Neighbour:
    """What a finished search can pass on to a nearby quantile's."""

    coef: Array
    curvature: Curvature  # on the first sample
    dither: float
    policy: WorkingSetPolicy


def refine_quantile(
    task: Task,
    sample: Sample,
    rows: WorkingSet,
    start: Solution,
    size: int,
    least_size: int,
    remember: Callable[[Neighbour], None] | None = None,
) -> Search[None]:
    """Refine the sample's solution, with working sets of `least_size` to about `size`."""
    begun = yield from begin(task, sample, rows, start, size)
    if begun is None:
        return
    state, start = begun
    shape = error_shape(rows, state.curvature, True).simplified(rows)
    is_thin = has_thin_tail(task, sample)
    is_uniform = shape.projection is None and not is_thin
    policy = WorkingSetPolicy.of(
        task, is_uniform, size, least_size * (_THIN_MARGIN if is_thin else 1)
    )
    here = yield from newton_steps(
        task, rows, start, state.curvature, shape, policy.most_misplaced
    )
    state.coef, state.curvature = here.coef, here.curvature
    coef = yield from _screen_and_solve(state, policy, here.n_misplaced)
    if remember is not None and coef is not None:
        remember(Neighbour(coef, here.curvature, task.dither, policy))


def refine_near(
    task: Task, sample: Sample, rows: WorkingSet, start: Iterate, neighbour: Neighbour
) -> Search[None]:
    """Refine a start that needs no Newton steps, in the way that suited a neighbour."""
    task.dither, policy = neighbour.dither, neighbour.policy
    state = Refinement.at(task, sample, rows, start.coef, start.curvature, policy.size)
    yield from _screen_and_solve(state, policy, start.n_misplaced)


def _screen_and_solve(
    state: Refinement, policy: WorkingSetPolicy, n_misplaced: float
) -> Search[Array | None]:
    """Return the last relaxation's solution, or None if the passes ran out."""
    task, rows, size = state.task, state.rows, policy.size
    loop = RelaxationLoop(task, policy.is_uniform)
    state.size = min(size, max(policy.coverage * n_misplaced, policy.least_size))
    is_first, width = True, rows.design.width
    while task.passes_left > 1:
        model, bandwidth = yield from state.screen(is_first)
        coef = model.coef + model.newton_step(state.curvature)
        if (yield from _finish(loop, state, model, bandwidth, coef, None)):
            return loop.coef
        rows_per_column = len(model.rows) / width * task.loss.least_side
        solution = state.step(
            model, rough_accuracy(1, rows_per_column) if is_first else EXACT
        )
        if (
            yield from _finish(loop, state, model, bandwidth, solution.coef, 2.0 * width)
        ):
            return loop.coef
        state.measure(model, solution.is_on_fit)
        state.size = max(state.size, size)
        if not is_first:
            state.grow()
        is_first = False
    if task.passes_left:
        yield from finish_iterate(task, state.rows, state.coef)
    return None


def _are_few(model: LocalModel, n_rows: float) -> bool:
    return n_rows <= _FEW * int(model.rows.is_certain.sum())


def _finish(
    loop: RelaxationLoop,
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
    if not loop.is_uniform:
        distance[model.rows.is_certain], dual = 0.0, model.slope
    guess = Guess(coef, distance, dual, n_misplaced + outside)
    return (yield from loop.conclude(model, guess, bandwidth, state.rows))
