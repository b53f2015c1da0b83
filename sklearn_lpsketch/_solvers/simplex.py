"""Barrodale and Roberts's simplex method for p = 1, with steepest edges.

The objective is a sum of terms with a kink at zero: one for each row's residual, and one
for each coefficient, whose slope is its penalty. At a vertex as many of them are zero as
there are columns. A step frees one of those, and goes to the minimum along that edge,
however many other terms change side on the way.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from .._kernels import kernels
from .._kernels import simplex as term
from .._rows.matrix import NO_ROWS, Array

# An edge that falls more slowly than this, for each unit of its length, is level.
_TOLERANCE = 1e-12
# A search takes a few steps for each column. With this many it has lost its way.
_STEPS_PER_COLUMN, _LEAST_STEPS = 20, 100
# A start from least squares pays beyond so many rows. It cuts y down to this size.
_FEW_ROWS, _OUTLYING = 200, 100.0
# A term this near to zero is on either side, and a slack this near to zero is none.
_ZERO, _LEAST_SLACK = 1e-13, 1e-7


@dataclass(frozen=True)
class LinearProgram:
    """Minimise ``sum(max(lower * r, upper * r)) + strength @ abs(coef) - pull @ coef``.

    The residuals r are ``y - matrix @ coef``. The matrix is dense. Its entries, y and
    the slopes `lower` and `upper` are of order one.
    """

    matrix: Array
    y: Array
    lower: Array
    upper: Array
    strength: Array
    pull: Array


@dataclass(frozen=True)
class Basis:
    """The rows on the fit, and as many columns. The other coefficients are zero."""

    rows: Array
    columns: Array


NO_BASIS = Basis(NO_ROWS, NO_ROWS)


@dataclass(frozen=True)
class Corner:
    """A vertex, with the LU factors of its basis's rows and columns.

    `slack` is the least distance of a zero term's dual from the term's slopes, as a share
    of their difference. The vertex is optimal if that is not negative and every other
    dual has the sign of its term. It is then the only optimum if the slack is positive.
    """

    basis: Basis
    coef: Array
    residual: Array
    dual: Array
    slack: float
    factors: tuple[Array, ...]

    @property
    def is_unique(self) -> bool:
        return self.slack > _LEAST_SLACK

    def through(self, y: Array) -> Array:
        """Return the coefficients of the basis's columns that give `y` in its rows."""
        return lapack.dgetrs(*self.factors, y)[0] if len(y) else y


def solve_by_pivots(
    program: LinearProgram, start: Basis = NO_BASIS, y: Array | None = None
) -> Corner | None:
    """Return the optimum, or None if there is none or the search loses its way.

    The search may use another `y` that has the same optimal basis, such as the residuals
    of a good guess.
    """
    n_rows, width = program.matrix.shape
    if y is None:
        is_cold = n_rows > _FEW_ROWS and not (len(start.rows) or program.strength.any())
        y = _least_squares_residual(program) if is_cold else program.y
    state = _initial_state(program, start, y)
    if state is None:
        return None
    max_steps = _STEPS_PER_COLUMN * width + _LEAST_STEPS
    if kernels.pivot(*state, _TOLERANCE, max_steps) != term.OPTIMAL:
        return None
    _, free, basic = state
    labels = basic[term.LABEL].astype(np.intp)
    rows = np.sort(labels[labels < n_rows])
    labels = free[term.LABEL].astype(np.intp)
    side = np.zeros(n_rows + width)
    side[labels] = free[term.SIDE]
    basis = Basis(rows, side[n_rows:].nonzero()[0])
    return _corner(program, basis, side[:n_rows], side[n_rows:])


def _least_squares_residual(program: LinearProgram) -> Array:
    """Far fewer rows change side from these than from y."""
    matrix, y = program.matrix, np.minimum(np.maximum(program.y, -_OUTLYING), _OUTLYING)
    _, coef, failed = lapack.dposv(matrix.T @ matrix, y @ matrix)
    is_tame = not failed and np.abs(coef).max() < _OUTLYING
    return program.y - matrix @ coef if is_tame else program.y


def _initial_state(
    program: LinearProgram, start: Basis, y: Array
) -> tuple[Array, Array, Array] | None:
    """Return the kernel's tableau and terms. Coefficient j has the label ``n + j``."""
    matrix, rows, columns = program.matrix, start.rows, start.columns
    n_rows, width = matrix.shape
    free, basic = (
        np.empty((term.N_FREE_ROWS, n_rows)),
        np.empty((term.N_BASIC_ROWS, width)),
    )
    free[term.LABEL], basic[term.LABEL] = (
        np.arange(n_rows),
        np.arange(n_rows, n_rows + width),
    )
    free[term.LOWER], free[term.UPPER] = program.lower, program.upper
    basic[term.LOWER], basic[term.UPPER] = -program.strength, program.strength
    free[term.RESIDUAL], basic[term.COST] = y, -program.pull
    tableau = np.negative(matrix.T, order="C")
    if len(rows):
        on_fit = matrix[rows]
        inverse = _inverse(on_fit[:, columns])
        if inverse is None:
            return None
        # How the start's coefficients move with each basic term.
        moves, others = np.empty((width, len(rows))), np.delete(np.arange(width), columns)
        moves[columns], moves[others] = -inverse.T, -(inverse @ on_fit[:, others]).T
        used, coef = tableau[columns], inverse @ y[rows]
        tableau[columns], basic[term.COST, columns] = 0.0, 0.0
        blas.dgemm(1.0, used.T, moves.T, 1.0, tableau.T, overwrite_c=True)
        tableau[:, rows] = moves
        basic[term.COST] -= moves @ program.pull[columns]
        free[term.RESIDUAL] += coef @ used
        free[term.RESIDUAL, rows] = coef
        own = slice(term.RESIDUAL)
        free[own, rows], basic[own, columns] = basic[own, columns], free[own, rows]
    is_above = free[term.RESIDUAL] >= 0
    free[term.SIDE] = 2.0 * is_above - 1
    basic[term.COST] += tableau @ np.where(is_above, free[term.UPPER], free[term.LOWER])
    return tableau, free, basic


def _inverse(matrix: Array) -> Array | None:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None


def _corner(
    program: LinearProgram, basis: Basis, row_side: Array, column_side: Array
) -> Corner | None:
    """Solve for a vertex afresh, as the tableau has gathered rounding errors."""
    matrix, rows, columns = program.matrix, basis.rows, basis.columns
    coef, factors = np.zeros(matrix.shape[1]), ()
    dual = np.where(row_side > 0, program.upper, program.lower)
    dual[rows] = 0.0
    pull, on_fit = program.pull + dual @ matrix, matrix[rows]
    if len(rows):
        *factors, is_singular = lapack.dgetrf(on_fit[:, columns])
        if is_singular:
            return None
        coef[columns] = lapack.dgetrs(*factors, program.y[rows])[0]
        lacking = (program.strength * column_side - pull)[columns]
        dual[rows] = lapack.dgetrs(*factors, lacking, trans=1)[0]
        pull += dual[rows] @ on_fit
    residual = program.y - matrix @ coef
    if not _has_sides(program, coef, residual, row_side, column_side):
        return None
    own, lower, upper = dual[rows], program.lower[rows], program.upper[rows]
    slack = np.minimum(own - lower, upper - own) / (upper - lower)
    if len(columns) < len(coef):
        is_zero = column_side == 0
        strength = program.strength[is_zero]
        room = strength - np.abs(pull[is_zero])
        slack = np.concatenate([slack, room / np.maximum(2 * strength, 1.0)])
    return Corner(basis, coef, residual, dual, float(slack.min()), tuple(factors))


def _has_sides(
    program: LinearProgram,
    coef: Array,
    residual: Array,
    row_side: Array,
    column_side: Array,
) -> bool:
    """Return whether each free term has the sign that the search gave it, or is zero."""
    is_right = (coef * column_side >= -_ZERO) | (program.strength == 0)
    doubtful = (~(residual * row_side >= -_ZERO)).nonzero()[0]
    return bool(is_right.all()) and not program.upper[doubtful].any()
