"""Try the simplex method on a small dense problem, where it beats interior points.

Its answer stands only if no other coefficients are as good. Among equals, interior points
choose one between the vertices, which does not depend on the order of the rows.
"""

import numpy as np

from .._kernels import NAME
from .._rows.matrix import Array, absolute_sums, is_sparse
from .cholesky import Cholesky
from .problem import Problem, Solution
from .simplex import LinearProgram, solve_simplex

# Each pivot reads the whole tableau, so this pays only while that stays in the cache.
_MAX_ENTRIES, _MAX_WIDTH = (5_000 if NAME == "numpy" else 250_000), 320
# The rows on the fit must leave each column this share of its square, beside the columns
# before it. Their normal equations then keep enough digits to refine with.
_LEAST_PIVOT = 1e-9
# With so many columns that the quantile splits evenly, the optimum is seldom unique. The
# intercept may be one of them.
_EVEN_SPLITS = 3


def unique_optimum(problem: Problem, near: Array | None) -> Solution | None:
    """Return the exact solution for p = 1, or None to leave it to interior points."""
    loss, weight, width = problem.loss, problem.weight, problem.design.width
    is_small = width <= _MAX_WIDTH and width * len(weight) <= _MAX_ENTRIES
    if loss.p > 1 or problem.n_term_rows or not is_small:
        return None
    if is_sparse(matrix := problem.design.matrix) or _has_level_edges(problem):
        return None
    scale = len(weight) / absolute_sums(matrix)
    negative_gradient = (
        np.zeros(width)
        if problem.negative_gradient is None
        else problem.negative_gradient * scale
    )
    lower, upper = -loss.below * weight, loss.above * weight
    program = LinearProgram(
        matrix * scale, problem.y, lower, upper, np.zeros(width), negative_gradient
    )
    vertex = solve_simplex(program, y=None if near is None else problem.residual(near))
    if vertex is None or not vertex.is_unique:
        return None
    on_fit = matrix[vertex.basis.rows]
    factor = Cholesky(on_fit.T @ on_fit, may_regularise=False)
    if not (factor.is_exact and factor.least_pivot() > _LEAST_PIVOT):
        return None
    is_on_fit = np.zeros(len(weight), bool)
    is_on_fit[vertex.basis.rows] = True
    coef, dual = vertex.coef * scale, vertex.dual / weight
    return Solution(coef, dual, is_on_fit, 1.0 * is_on_fit, factor)


def _has_level_edges(problem: Problem) -> bool:
    """Guess so from the dummies whose count of rows, times the quantile, is whole.

    Such a dummy's coefficient can move between two rows without changing the loss. The
    count is ``sum(abs(w * a))**2 / sum((w * a)**2)``, seldom whole for other columns.
    """
    matrix, weight = problem.design.matrix, problem.weight
    if problem.negative_gradient is not None or matrix.shape[1] < _EVEN_SPLITS:
        return False
    count = absolute_sums(matrix, weight) ** 2 / absolute_sums(matrix, weight**2, 2)
    below = count * problem.loss.above / 2
    return bool(np.count_nonzero(np.abs(below - below.round()) < 1e-6) >= _EVEN_SPLITS)
