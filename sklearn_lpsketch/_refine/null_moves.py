"""Choose among coefficients that differ only along the null space.

A move along a null direction changes no fitted value in exact arithmetic, but its terms
add rounding. So it is made only while they are small, or where a penalty gains by it.
"""

import numpy as np

from .._rows.gram import gram
from .._rows.matrix import MACHINE_EPS, Array, Matrix, power_of_two, scale_columns
from .._solvers.cholesky import Cholesky
from .task import Task

# A move is harmless if its terms are at most this many mean residuals, or this many times
# the scale of y.
_HARMLESS_RESIDUALS, _HARMLESS_SCALES = 1e4, 16.0
# Moves are rounded to this many bits, so that whole numbers still add up exactly.
_SHIFT_BITS = 40
# Beyond this many operations, the normal equations take the place of an SVD.
_CHEAP_SVD = 1e8


def _terms(task: Task, along: Array) -> Array:
    return np.abs(along) * (
        task.regression.column_size @ abs(task.regression.null.vectors)
    )


def _limit(mean_residual: float) -> float:
    return max(_HARMLESS_RESIDUALS * mean_residual, _HARMLESS_SCALES)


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
        terms = _terms(task, along)
        if terms.max() <= limit:
            grid = power_of_two(along) * 2.0**-_SHIFT_BITS
            return coef + null.vectors @ (np.round(along / grid) * grid)
        is_used &= terms < max(limit, terms.max() / 100)
    return coef


def _least_squares(vectors: Matrix, target: Array) -> Array:
    lengths = abs(vectors).max(axis=0).toarray().ravel()
    vectors = scale_columns(vectors, 1 / lengths)
    if vectors.shape[0] * vectors.shape[1] ** 2 < _CHEAP_SVD:
        return np.linalg.lstsq(vectors.toarray(), target, rcond=None)[0] / lengths
    return Cholesky(gram(vectors)).solve(vectors.T @ target) / lengths


def worthwhile_moves(task: Task, reduced: Array, mean_residual: float) -> Array:
    """Return which moves of a penalised solution ``T @ z`` to keep.

    Large ones stay only if they save more penalty than their rounding may cost.
    """
    regression = task.regression
    assert regression.term_rows is not None
    term, total_weight = regression.term_rows.term, regression.data.total_weight
    terms = _terms(task, reduced[regression.null.dropped])
    is_small, every = terms <= _limit(mean_residual), np.ones(len(terms), bool)
    few, all_ = (
        term.value(apply_moves(task, reduced, m), total_weight) for m in (is_small, every)
    )
    rounding = MACHINE_EPS * terms.max() * total_weight**0.5
    return every if few - all_ > rounding else is_small


def apply_moves(task: Task, reduced: Array, is_made: Array) -> Array:
    """Return ``E @ reduced``, with only some of the moves along null directions."""
    null, rest = task.regression.null, reduced.copy()
    rest[null.dropped] = 0.0
    return rest + null.vectors @ np.where(is_made, reduced[null.dropped], 0.0)
