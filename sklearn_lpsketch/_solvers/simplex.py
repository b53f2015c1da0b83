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
from .._kernels.vertices import LinearProgram as LinearProgram
from .._kernels.vertices import State, state_without_sides, with_sides
from .._rows.matrix import NO_ROWS, Array

# An edge that falls more slowly than this, for each unit of its length, is level.
_TOLERANCE = 1e-12
# A search takes a few steps for each column. With this many it has lost its way.
_STEPS_PER_COLUMN, _LEAST_STEPS = 20, 100
# A start from least squares pays beyond so many rows.
_FEW_ROWS = 200
# A slack this near to zero is none.
_LEAST_SLACK = 1e-7


@dataclass(frozen=True)
class Basis:
    """The rows on the fit, and as many columns. The other coefficients are zero."""

    rows: Array
    columns: Array


NO_BASIS = Basis(NO_ROWS, NO_ROWS)


@dataclass(frozen=True)
class Vertex:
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


def solve_simplex(
    program: LinearProgram, start: Basis = NO_BASIS, y: Array | None = None
) -> Vertex | None:
    """Return the optimum, or None if there is none or the search loses its way.

    The search may use another `y` that has the same optimal basis, such as the residuals
    of a good guess.
    """
    n_rows, width = program.matrix.shape
    if len(start.rows):
        state = _warm_state(program, start, program.y if y is None else y)
    elif y is None:
        is_long = n_rows > _FEW_ROWS and not np.count_nonzero(program.strength)
        state = kernels.cold_state(program, program.y, is_long)
    else:
        state = kernels.cold_state(program, y, False)
    max_steps = _STEPS_PER_COLUMN * width + _LEAST_STEPS
    if state is None or kernels.pivot(*state, _TOLERANCE, max_steps) != term.OPTIMAL:
        return None
    vertex = kernels.vertex_of(program, state[1])
    return None if vertex is None else Vertex(Basis(*vertex[:2]), *vertex[2:])


def _warm_state(program: LinearProgram, start: Basis, y: Array) -> State | None:
    """Return the state at the start's vertex, or None if its basis is singular."""
    rows, columns, width = start.rows, start.columns, len(program.negative_gradient)
    on_fit = program.matrix[rows]
    try:
        inverse = np.linalg.inv(on_fit[:, columns])
    except np.linalg.LinAlgError:
        return None
    tableau, free, basic = state_without_sides(program, y)
    # How the start's coefficients move with each basic term.
    moves, others = np.empty((width, len(rows))), np.delete(np.arange(width), columns)
    moves[columns], moves[others] = -inverse.T, -(inverse @ on_fit[:, others]).T
    used, coef = tableau[columns], inverse @ y[rows]
    tableau[columns], basic[term.COST, columns] = 0.0, 0.0
    blas.dgemm(1.0, used.T, moves.T, 1.0, tableau.T, overwrite_c=True)
    tableau[:, rows] = moves
    basic[term.COST] -= moves @ program.negative_gradient[columns]
    free[term.RESIDUAL] += coef @ used
    free[term.RESIDUAL, rows] = coef
    own = slice(term.RESIDUAL)
    free[own, rows], basic[own, columns] = basic[own, columns], free[own, rows]
    return with_sides(tableau, free, basic)
