"""Turn a solution in working coordinates into the coefficients that the caller gets.

All of this happens before the proof evaluates them. Within this module coefficients are
the caller's divided by the scale of y, with the intercept first.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, Array
from .._solvers.problem import Solution
from .null_moves import apply_moves, shortest, shortest_feasible, worthwhile_moves
from .task import Task
from .working_set import WorkingSet

# A slope whose term is below this share of y's scale is what refinement left of a zero.
_NEGLIGIBLE_TERM = 1e-18
# So is a penalised slope whose term is below this share of y and all the terms.
_ROUNDINGS = 256 * MACHINE_EPS
# A penalty's row that the solver put on the fit, and is this close to it, is a zero.
_ZERO_SLOPE = 1e-9


def make_candidate(
    task: Task, rows: WorkingSet, coef: Array, vertex: Solution | None = None
) -> Array:
    """Return the caller's coefficients for the working coefficients `coef`.

    If that is the exact `vertex` of an ℓ1 problem on `rows`, they pass through the same
    rows to the last digit, and its zeros are exact.
    """
    regression, frame = task.regression, task.regression.rows.frame
    centre, scale = frame.y_units(task.target)
    has_null_space, n_data = len(regression.null.dropped) > 0, len(rows.block)
    expand: Callable[[Array], Array] = regression.coordinates.expand
    if has_null_space:
        weight = (rows.weight * rows.inverse_probability)[:n_data]
        mean_residual = (
            weight @ np.abs(task.problem(rows).residual(coef)[:n_data]) / weight.sum()
        )
        if not regression.is_free.all():
            expand = partial(
                _expand, task, worthwhile_moves(task, expand(coef), mean_residual)
            )
    full = expand(coef)
    full[0] += centre / scale
    if regression.is_free.any() and regression.coordinates.mixed.size:
        # Dummies may hold the offset of a column such as a timestamp. It goes to the
        # intercept first, which leaves them the digits that polishing needs.
        full = shortest(task, full, mean_residual)
    if vertex is not None:
        full = _at_vertex(task, rows, full, vertex, expand)
    if regression.is_loose.any():
        full = shortest_feasible(task, full)
    if regression.is_free.any():
        full = shortest(task, full, mean_residual)
    if regression.coordinates.mixed.size and frame.intercept and n_data:
        # Rounding large slopes that cancel shifts every fitted value nearly alike.
        which, wanted = np.arange(n_data), task.problem(rows).residual(coef)[:n_data]
        if vertex is not None and vertex.is_on_fit[:n_data].any():
            which = np.flatnonzero(vertex.is_on_fit[:n_data])
            wanted = np.zeros(len(which))
        rise = np.median(_accurate_residuals(task, rows.block.take(which), full) - wanted)
        full[0] = _raised(full[0], float(rise), task.loss.above - task.loss.below)
    return scale * full


def _raised(intercept: float, rise: float, tilt: float) -> float:
    """Add the `rise`, rounding so that rows on the fit end on the loss's gentler side."""
    result = intercept + rise
    if (rise - (result - intercept)) * tilt > 0:
        return float(np.nextafter(result, tilt * np.inf))
    return result


def _expand(task: Task, is_made: Array, coef: Array) -> Array:
    return apply_moves(task, task.regression.coordinates.expand(coef), is_made)


def _accurate_residuals(task: Task, block: Block, full: Array) -> Array:
    y = block.stored_y[:, task.target] / block.frame.y_units(task.target)[1]
    return block.accurate_dot(-full[:, None], y)[:, 0]


def polish(
    task: Task, on_fit: Block, full: Array, correct: Callable[[Array, Array], Array]
) -> Array:
    """Make a vertex pass through the stored rows `on_fit` to the last digit.

    That is iterative refinement. Given coefficients and those rows' residuals, `correct`
    returns the step that removes the residuals.
    """
    for _ in range(2):
        step = correct(full, _accurate_residuals(task, on_fit, full))
        if np.isfinite(step).all():
            full = full + step
    terms = np.abs(full) * task.regression.column_size
    is_zero = terms < _NEGLIGIBLE_TERM
    if term := task.regression.statement.term:
        columns = term.single_entries()[1]
        is_zero[columns] |= terms[columns] < min(
            _ROUNDINGS * (1 + terms.sum()), _ZERO_SLOPE
        )
        is_zero &= ~term.is_coupled | (task.regression.column_size > 0)
    return np.where(is_zero, 0.0, full)


def _at_vertex(
    task: Task,
    rows: WorkingSet,
    full: Array,
    vertex: Solution,
    expand: Callable[[Array], Array],
) -> Array:
    """Polish with the solver's last factor, and zero the slopes that it put at zero."""
    regression, n_data = task.regression, len(rows.block)
    on_fit, is_term_on_fit = np.flatnonzero(vertex.is_on_fit), vertex.is_on_fit[n_data:]
    if not len(on_fit):
        return full
    design, weight = rows.design.take(on_fit), vertex.hessian_weight[on_fit]

    def correct(full: Array, residual: Array) -> Array:
        residual = np.concatenate(
            [residual, regression.term_residual(full, task.target)[is_term_on_fit]]
        )
        return expand(vertex.factor.solve(design.transposed_dot(weight * residual)))

    full = polish(task, rows.block.take(on_fit[on_fit < n_data]), full, correct)
    if regression.term_rows:
        own, columns = regression.term_rows.term.single_entries()
        terms = np.abs(full[columns]) * regression.column_size[columns]
        limit = max(_ZERO_SLOPE, MACHINE_EPS * np.abs(full) @ regression.column_size)
        is_near = terms < limit
        full[columns[is_near & is_term_on_fit[own]]] = 0.0
    return full
