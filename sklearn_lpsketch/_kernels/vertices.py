"""The two ends of a simplex search: its first state, and the vertex where it stopped.

`simplex.py` describes the state. Row i has the label i, and coefficient j ``n + j``.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from . import simplex as term
from .arguments import Array

# A start from least squares cuts y down to this size, and refuses larger coefficients.
OUTLYING = 100.0
# A term this near to zero is on either side.
ZERO = 1e-13


class LinearProgram(NamedTuple):
    """Minimise ``sum(max(lower * r, upper * r)) + strength @ abs(coef) - g @ coef``.

    g is the `negative_gradient` of other rows, and r is ``y - matrix @ coef``. The matrix
    is dense. Its entries, y and the slopes `lower` and `upper` are of order one.
    """

    matrix: Array
    y: Array
    lower: Array
    upper: Array
    strength: Array
    negative_gradient: Array


State = tuple[Array, Array, Array]  # the tableau, the free terms and the basic ones
# The basis's rows and columns, then coefficients, residuals, duals, slack and LU factors.
VertexFields = tuple[Array, Array, Array, Array, Array, float, tuple[Array, ...]]


def cold_state(program: LinearProgram, y: Array, from_least_squares: bool) -> State:
    """Return the state in which every coefficient is zero, and the residuals are `y`.

    Far fewer rows have to change side if y's least-squares residuals take its place.
    """
    if from_least_squares:
        y = _least_squares_residual(program.matrix, y)
    return with_sides(*state_without_sides(program, y))


def _least_squares_residual(matrix: Array, y: Array) -> Array:
    _, coef, failed = lapack.dposv(
        matrix.T @ matrix, y.clip(-OUTLYING, OUTLYING) @ matrix
    )
    is_moderate = not failed and np.abs(coef).max() < OUTLYING
    return y - matrix @ coef if is_moderate else y


def state_without_sides(program: LinearProgram, y: Array) -> State:
    """Return the cold state, less the free terms' sides and their part of the cost."""
    n_rows, width = program.matrix.shape
    free = np.empty((term.N_FREE_ROWS, n_rows))
    basic = np.empty((term.N_BASIC_ROWS, width))
    free[term.LABEL] = np.arange(n_rows)
    basic[term.LABEL] = np.arange(n_rows, n_rows + width)
    free[term.LOWER], free[term.UPPER] = program.lower, program.upper
    basic[term.LOWER], basic[term.UPPER] = -program.strength, program.strength
    free[term.RESIDUAL], basic[term.COST] = y, -program.negative_gradient
    return np.negative(program.matrix.T, order="C"), free, basic


def with_sides(tableau: Array, free: Array, basic: Array) -> State:
    """Put each free term on its residual's side, and add its slope to the costs."""
    is_above = free[term.RESIDUAL] >= 0
    free[term.SIDE] = 2.0 * is_above - 1
    basic[term.COST] += tableau @ np.where(is_above, free[term.UPPER], free[term.LOWER])
    return tableau, free, basic


def vertex_of(program: LinearProgram, free: Array) -> VertexFields | None:
    """Solve for a state's vertex afresh, as the tableau has gathered rounding errors.

    Return None if its basis is singular, or a free term is not on the side that it has.
    """
    matrix, (n_rows, width) = program.matrix, program.matrix.shape
    side = np.zeros(n_rows + width)
    side[free[term.LABEL].astype(np.intp)] = free[term.SIDE]
    row_side, column_side = side[:n_rows], side[n_rows:]
    rows, columns = (row_side == 0).nonzero()[0], column_side.nonzero()[0]
    coef, factors = np.zeros(width), ()
    dual = np.where(row_side > 0, program.upper, program.lower)
    dual[rows] = 0.0
    negative_gradient, on_fit = program.negative_gradient + dual @ matrix, matrix[rows]
    if len(rows):
        *factors, is_singular = lapack.dgetrf(on_fit[:, columns])
        if is_singular:
            return None
        coef[columns] = lapack.dgetrs(*factors, program.y[rows])[0]
        lacking = (program.strength * column_side - negative_gradient)[columns]
        dual[rows] = lapack.dgetrs(*factors, lacking, trans=1)[0]
        negative_gradient += dual[rows] @ on_fit
    residual = program.y - matrix @ coef
    is_right = (coef * column_side >= -ZERO) | (program.strength == 0)
    if not is_right.all() or program.upper[~(residual * row_side >= -ZERO)].any():
        return None
    own, lower, upper = dual[rows], program.lower[rows], program.upper[rows]
    row_slack = np.minimum(own - lower, upper - own) / (upper - lower)
    slack = (program.strength - np.abs(negative_gradient)) / np.maximum(
        2 * program.strength, 1.0
    )
    slack[columns] = row_slack
    return rows, columns, coef, residual, dual, float(slack.min()), tuple(factors)
