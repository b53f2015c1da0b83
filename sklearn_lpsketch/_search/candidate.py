"""Turn a solution in working coordinates into the coefficients that the caller gets.

All of this happens before the proof evaluates them.
"""

import numpy as np

from .._rows.matrix import MACHINE_EPS, Array, power_of_two
from .._solvers.problem import Problem, Solution
from .task import Task
from .working_set import WorkingSet

# A slope whose term is below this share of y's scale is what refinement left of a zero.
_NEGLIGIBLE_TERM = 1e-18
# A penalty's row that lies on the fit, and is this close to it, is a slope of zero.
_ZERO_SLOPE = 1e-9
# A move along a null direction adds rounding to the residuals. It is harmless if its terms
# are at most this many mean residuals, or this many times the scale of y.
_HARMLESS_RESIDUALS, _HARMLESS_SCALES = 1e4, 16.0
# Such moves are rounded to this many bits, so that whole numbers still add up exactly.
_SHIFT_BITS = 40


def to_callers_units(task: Task, coef: Array) -> Array:
    """Return the caller's coefficients, intercept first, for working coefficients."""
    regression, frame = task.regression, task.regression.rows.frame
    centre, scale = frame.y_units(task.target)
    full = scale * _expand(task, coef)
    if regression.rows.frame.intercept:
        full[0] += centre
    return full


def _expand(task: Task, coef: Array) -> Array:
    """Return ``E @ T @ coef``."""
    null, reduced = task.regression.null, task.regression.basis.expand(coef)
    if task.regression.penalty is None or not len(null.dropped):
        return reduced
    along = reduced[null.dropped]
    reduced[null.dropped] = 0.0
    return reduced + null.vectors @ along


def make_candidate(
    task: Task,
    rows: WorkingSet,
    problem: Problem,
    coef: Array,
    vertex: Solution | None = None,
) -> Array:
    """Return the caller's coefficients for `coef`.

    If it is the exact `vertex` of an ℓ1 problem on `rows`, they pass through the same
    rows to the last digit, and its zeros are exact.
    """
    regression = task.regression
    mean_residual = 0.0
    if len(regression.null.dropped):
        weight = (rows.weight * rows.inverse_probability)[: len(rows.block)]
        sizes = np.abs(problem.residual(coef))[: len(rows.block)]
        mean_residual = float(weight @ sizes / weight.sum())
    full = to_callers_units(task, coef)
    if vertex is not None:
        full = _pass_through_rows(task, rows, full, vertex)
    if len(regression.null.dropped):
        limit = max(_HARMLESS_RESIDUALS * mean_residual, _HARMLESS_SCALES)
        full = (_shortest if regression.penalty is None else _without_idle_moves)(
            task, full, limit
        )
    if regression.basis.mixed.size and regression.rows.frame.intercept and vertex is None:
        full[0] += _mean_shift(task, rows, full, problem.residual(coef))
    return full


def _accurate_residual(task: Task, rows: WorkingSet, full: Array, which: Array) -> Array:
    """Return the standardised residuals of some rows under the caller's coefficients."""
    n_data, scale = len(rows.block), rows.block.frame.y_units(task.target)[1]
    block = rows.block.take(which[which < n_data])
    y = block.stored_y[:, task.target] / scale
    residual = block.accurate_dot(-full[:, None] / scale, y)[:, 0]
    penalised = task.regression.penalty_residual(full / scale)
    return np.concatenate([residual, penalised[which[which >= n_data] - n_data]])


def _pass_through_rows(
    task: Task, rows: WorkingSet, full: Array, vertex: Solution
) -> Array:
    """Refine against the stored rows on the fit, with the solver's last factor."""
    regression, frame = task.regression, task.regression.rows.frame
    scale = frame.y_units(task.target)[1]
    on_fit = np.flatnonzero(vertex.is_on_fit)
    if not len(on_fit):
        return full
    design, weight = rows.design.take(on_fit), vertex.hessian_weight[on_fit]
    for _ in range(2):
        residual = _accurate_residual(task, rows, full, on_fit)
        step = vertex.factor.solve(design.transposed_dot(weight * residual))
        if np.isfinite(step).all():
            full = full + scale * _expand(task, step)
    is_zero = np.abs(full) * task.column_size < _NEGLIGIBLE_TERM * scale
    if regression.penalty is not None:
        is_near = np.abs(regression.penalty_residual(full / scale)) < _ZERO_SLOPE
        is_zero[:] = False
        is_zero[regression.penalty.columns] = (
            is_near & (vertex.is_on_fit[len(rows.block) :])
        )
    full[is_zero] = 0.0
    on_fit = on_fit[on_fit < len(rows.block)]
    if regression.basis.mixed.size and frame.intercept and len(on_fit):
        # Rounding large slopes that cancel shifts every fitted value nearly alike.
        full[0] += scale * np.median(_accurate_residual(task, rows, full, on_fit))
    return full


def _mean_shift(task: Task, rows: WorkingSet, full: Array, wanted: Array) -> float:
    """Return by how much rounding the slopes has lowered the fitted values."""
    data = np.arange(len(rows.block))
    shifts = _accurate_residual(task, rows, full, data) - wanted[data]
    return rows.block.frame.y_units(task.target)[1] * float(np.median(shifts))


def _terms(task: Task, along: Array) -> Array:
    """Return the size of the terms that each move along a null direction adds."""
    scale = task.regression.rows.frame.y_units(task.target)[1]
    return np.abs(along) * (task.column_size @ abs(task.regression.null.vectors)) / scale


def _shortest(task: Task, full: Array, limit: float) -> Array:
    """Move along null directions to the slopes of least 2-norm, where that is harmless."""
    null, first = task.regression.null, int(task.regression.rows.frame.intercept)
    is_used = np.diff(null.vectors.indptr) > 1
    while is_used.any():
        slopes = null.vectors[:, np.flatnonzero(is_used)].tocsr()[first:]
        involved = np.flatnonzero(np.diff(slopes.indptr))
        vectors = slopes[involved].toarray()
        lengths = np.abs(vectors).max(axis=0)
        along = np.zeros(len(is_used))
        along[is_used] = (
            np.linalg.lstsq(vectors / lengths, -full[first:][involved], rcond=None)[0]
            / lengths
        )
        terms = _terms(task, along)
        if terms.max() <= limit:
            grid = power_of_two(along) * 2.0**-_SHIFT_BITS
            return full + null.vectors @ (np.round(along / grid) * grid)
        is_used &= (
            terms <= max(limit, terms.max() / 100) if np.isfinite(terms).all() else False
        )
    return full


def _without_idle_moves(task: Task, full: Array, limit: float) -> Array:
    """Undo moves along null directions that add more rounding than they save in penalty."""
    regression, p = task.regression, task.loss.p
    assert regression.penalty is not None
    scale = regression.rows.frame.y_units(task.target)[1]
    along = full[regression.null.dropped]
    terms = _terms(task, along)
    undone = full - regression.null.vectors @ (along * (terms > limit))
    saved = regression.penalty.value(undone / scale, p) - regression.penalty.value(
        full / scale, p
    )
    return (
        undone
        if saved < MACHINE_EPS * terms.max() * regression.data.total_weight**0.5
        else full
    )
