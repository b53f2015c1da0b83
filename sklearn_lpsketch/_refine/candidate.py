"""Turn a solution in working coordinates into the coefficients that the caller gets.

All of this happens before the proof evaluates them. Within this module coefficients are
the caller's divided by the scale of y, with the intercept first.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._rows.matrix import Array
from .._solvers.problem import Problem, Solution
from .null_moves import apply_moves, shortest, worthwhile_moves
from .task import Task
from .working_set import WorkingSet

# A slope whose term is below this share of y's scale is what refinement left of a zero.
NEGLIGIBLE_TERM = 1e-18
# A penalty's row that the solver put on the fit, and is this close to it, is a zero.
_ZERO_SLOPE = 1e-9


def make_candidate(
    task: Task,
    rows: WorkingSet,
    problem: Problem,
    coef: Array,
    vertex: Solution | None = None,
) -> Array:
    """Return the caller's coefficients for the working coefficients `coef`.

    If that is the exact `vertex` of an ℓ1 problem on `rows`, they pass through the same
    rows to the last digit, and its zeros are exact.
    """
    regression, frame = task.regression, task.regression.rows.frame
    centre, scale = frame.y_units(task.target)
    has_null_space, n_data = len(regression.null.dropped) > 0, len(rows.block)
    expand: Callable[[Array], Array] = regression.basis.expand
    if has_null_space:
        weight = (rows.weight * rows.inverse_probability)[:n_data]
        mean_residual = weight @ np.abs(problem.residual(coef)[:n_data]) / weight.sum()
        if not regression.is_free.all():
            expand = partial(
                _expand, task, worthwhile_moves(task, expand(coef), mean_residual)
            )
    full = expand(coef)
    full[0] += centre / scale
    if vertex is not None:
        full = _pass_through_rows(task, rows, full, vertex, expand)
    if regression.is_free.any():
        full = shortest(task, full, mean_residual)
    if regression.basis.mixed.size and frame.intercept and n_data:
        # Rounding large slopes that cancel shifts every fitted value nearly alike.
        which, wanted = np.arange(n_data), problem.residual(coef)[:n_data]
        if vertex is not None and vertex.is_on_fit[:n_data].any():
            which = np.flatnonzero(vertex.is_on_fit[:n_data])
            wanted = np.zeros(len(which))
        full[0] += np.median(_accurate_residuals(task, rows, which)(full) - wanted)
    return scale * full


def _expand(task: Task, is_made: Array, coef: Array) -> Array:
    return apply_moves(task, task.regression.basis.expand(coef), is_made)


def _accurate_residuals(
    task: Task, rows: WorkingSet, which: Array
) -> Callable[[Array], Array]:
    """Return a function for some stored rows' residuals, in twice the precision."""
    split = which.searchsorted(len(rows.block))
    block, penalised = rows.block.take(which[:split]), which[split:] - len(rows.block)
    y = block.stored_y[:, task.target] / block.frame.y_units(task.target)[1]

    def residuals(full: Array) -> Array:
        own = block.accurate_dot(-full[:, None], y)[:, 0]
        return np.concatenate([own, task.regression.penalty_residual(full)[penalised]])

    return residuals


def _pass_through_rows(
    task: Task,
    rows: WorkingSet,
    full: Array,
    vertex: Solution,
    expand: Callable[[Array], Array],
) -> Array:
    """Refine against the stored rows on the fit, with the solver's last factor."""
    on_fit, penalty = np.flatnonzero(vertex.is_on_fit), task.regression.penalty
    if not len(on_fit):
        return full
    design, weight = rows.design.take(on_fit), vertex.hessian_weight[on_fit]
    residuals = _accurate_residuals(task, rows, on_fit)
    for _ in range(2):
        step = vertex.factor.solve(design.transposed_dot(weight * residuals(full)))
        if np.isfinite(step).all():
            full = full + expand(step)
    is_zero = np.abs(full) * task.column_size < NEGLIGIBLE_TERM
    if penalty is not None:
        size = np.maximum(penalty.entry, task.column_size[penalty.columns])
        is_near = np.abs(full[penalty.columns]) * size < _ZERO_SLOPE
        is_zero[penalty.columns] = is_near & vertex.is_on_fit[len(rows.block) :]
    return np.where(is_zero, 0.0, full)
