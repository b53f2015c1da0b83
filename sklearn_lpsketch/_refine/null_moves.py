"""Choose among coefficients that differ only along the null space.

A move along a null direction changes no fitted value in exact arithmetic, but its terms
add rounding. So it is made only where they stay small, or no larger than they were, or
where a penalty gains by it.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from .._objective.plq import PlqLoss
from .._rows.matrix import (
    MACHINE_EPS,
    Array,
    Matrix,
    power_of_two,
    scale_columns,
    stack_rows,
)
from .._rows.sparse_gram import structured_gram
from .._sketch.column_graph import order_in_memory
from .._solvers.design import Design
from .._solvers.plq_rows import PlqRows
from .._solvers.quadratic import Quadratic
from .task import Task

# A move is harmless if its terms are at most this many mean residuals, or this many times
# the scale of y.
_HARMLESS_RESIDUALS, _HARMLESS_SCALES = 1e4, 16.0
# So is one after which the fit's terms are at most this many times what they were.
_HARMLESS_GROWTH = 4.0
# Moves are rounded to this many bits, so that whole numbers still add up exactly.
_SHIFT_BITS = 40
# Beyond this many operations, LSQR takes the place of an SVD.
_CHEAP_SVD = 1e8


def _terms(task: Task, along: Array) -> Array:
    return np.abs(along) * (
        task.regression.column_size @ abs(task.regression.null.vectors)
    )


def _terms_of(task: Task, coef: Array) -> float:
    return float(task.regression.column_size @ np.abs(coef))


def _limit(mean_residual: float) -> float:
    return max(_HARMLESS_RESIDUALS * mean_residual, _HARMLESS_SCALES)


def _adds_no_rounding(task: Task, before: Array, after: Array) -> bool:
    return _terms_of(task, after) <= _HARMLESS_GROWTH * _terms_of(task, before)


def shortest(task: Task, coef: Array, mean_residual: float) -> Array:
    """Move coefficients to the slopes of least 2-norm, where that is harmless."""
    null, first = task.regression.null, int(task.regression.rows.frame.intercept)
    is_used = task.regression.is_free & (np.diff(null.vectors.indptr) > 1)
    limit = _limit(mean_residual)
    while is_used.any():
        slopes = null.vectors[:, np.flatnonzero(is_used)].tocsr()[first:]
        involved = np.flatnonzero(np.diff(slopes.indptr))
        along = np.zeros(len(is_used))
        along[is_used] = _least_squares(slopes[involved], -coef[first:][involved])
        grid, terms = power_of_two(along) * 2.0**-_SHIFT_BITS, _terms(task, along)
        moved = coef + null.vectors @ (np.round(along / grid) * grid)
        if not terms.max() > limit or _adds_no_rounding(task, coef, moved):
            return moved if np.isfinite(moved).all() else coef
        # The last to go are the moves between a factor's dummies and the intercept.
        is_large = terms >= max(limit, terms.max() / 100)
        is_uneven = is_large & ~_are_even(null.vectors)
        is_used &= ~(is_uneven if is_uneven.any() else is_large)
    return coef


def shortest_feasible(task: Task, coef: Array) -> Array:
    """Move along the free and loose directions, to the shortest feasible slopes."""
    regression, frame = task.regression, task.regression.rows.frame
    term_rows, y_scale = regression.term_rows, frame.y_units(task.target)[1]
    assert term_rows is not None
    is_used = regression.is_loose | regression.is_free
    is_used &= regression.is_loose | (np.diff(regression.null.vectors.indptr) > 1)
    null = regression.null.take(np.flatnonzero(is_used))
    moves, slopes = term_rows.moves(null), null.vectors.tocsr()[int(frame.intercept) :]
    moved = np.flatnonzero(np.diff(moves.indptr))
    # What rounding has left infeasible is mended afterwards.
    room = np.minimum(term_rows.residual(coef, y_scale)[moved], 0.0)
    zero = np.zeros(len(moved))
    ordering = order_in_memory(stack_rows([slopes, moves]))
    rows = PlqRows(
        Design(moves[moved], None, ordering), room, PlqLoss(zero, zero + np.inf, zero)
    )
    descent = -(slopes.T @ coef[int(frame.intercept) :])
    along = (
        Quadratic(
            structured_gram(slopes, ordering), descent, rows, np.zeros(len(descent))
        )
        .solve()
        .coef
    )
    shorter = coef + null.vectors @ along
    is_harmless = _terms_of(task, shorter) <= max(
        _HARMLESS_GROWTH * _terms_of(task, coef), _HARMLESS_SCALES
    )
    return shorter if is_harmless else coef


def _are_even(vectors: Matrix) -> Array:
    """Return which directions have only the entries 1 and -1."""
    return np.logical_and.reduceat(np.abs(vectors.data) == 1, vectors.indptr[:-1])


def _least_squares(vectors: Matrix, target: Array) -> Array:
    n_rows, count = vectors.shape
    if n_rows * count**2 > _CHEAP_SVD:
        return lsqr(
            vectors, target, atol=1e-15, btol=1e-15, conlim=0, iter_lim=10 * count
        )[0]
    lengths = abs(vectors).max(axis=0).toarray().ravel()
    scaled = scale_columns(vectors, 1 / lengths).toarray()
    return np.linalg.lstsq(scaled, target, rcond=None)[0] / lengths


def worthwhile_moves(task: Task, unmoved: Array, mean_residual: float) -> Array:
    """Return which moves of a penalised solution ``T @ z`` to keep.

    Large ones stay only if they save more penalty than their rounding may cost.
    """
    regression = task.regression
    assert regression.term_rows is not None
    term, total_weight = regression.term_rows.term, regression.data.total_weight
    terms = _terms(task, unmoved[regression.null.dropped])
    if regression.has_plq:  # a constraint may need any of them
        return np.ones(len(terms), bool)
    is_small, every = terms <= _limit(mean_residual), np.ones(len(terms), bool)
    few, all_ = (apply_moves(task, unmoved, m) for m in (is_small, every))
    saving = term.value(few, total_weight) - term.value(all_, total_weight)
    rounding = MACHINE_EPS * terms.max() * total_weight**0.5
    return every if saving > rounding or _adds_no_rounding(task, few, all_) else is_small


def apply_moves(task: Task, unmoved: Array, is_made: Array) -> Array:
    """Return ``E @ reduced``, with only some of the moves along null directions."""
    null, rest = task.regression.null, unmoved.copy()
    rest[null.dropped] = 0.0
    return rest + null.vectors @ np.where(is_made, unmoved[null.dropped], 0.0)
