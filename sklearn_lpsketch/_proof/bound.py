"""A lower bound from any duals.

Let r be the residuals of the evaluated coefficients, and u any duals. By Fenchel's
inequality, ``loss(r) >= u * r - conjugate(u)``. So every step z from them has

    F(z) >= sum(w * (u * r - conjugate(u))) - g @ z,    where g = A.T @ (w * u).

Feasible duals have g = 0. What is left of g is paid for by an infeasibility correction.
"""

import numpy as np

from .._objective.loss import Loss
from .._rows.matrix import MACHINE_EPS, Array
from .._solvers.design import Design
from .._solvers.problem import Problem
from .evaluation import Sums

# The bound is lowered by this share of the objective, for the rounding of long sums.
_SUM_ROUNDING = 1e-13
# An entry of g is taken to be uncertain by this times the root of its terms' squares.
GRADIENT_ROUNDING = 4 * MACHINE_EPS
# A Gram matrix with unit diagonal is trusted if its inverse has a trace below this. Its
# rounding then changes a norm by far less than the factor allowed for it.
_LARGEST_INVERSE, _NORM_ALLOWANCE = 1e12, 1.5
# Duals nearer than this to a limit are not used to cancel g.
_LEAST_SLACK = 1e-6
# The share of eps that counts as far below it.
_NEGLIGIBLE = 1e-3


def lower_bound(
    working_set: Problem,
    loss: Loss,
    sums: Sums,
    dual: Array,
    objective: float,
    eps: float,
) -> tuple[float, float]:
    """Return a number that no coefficients' objective is below, and the size of g.

    `working_set` has some rows of the data and the term's, with their residuals as its y
    and the other rows' part of g as its linear term. `objective` is at least the optimum.
    A correction far below a share `eps` of it is not worth improving.
    """
    design, weight, residual = working_set.design, working_set.weight, working_set.y
    dual = working_set.loss.feasible(dual, 2 * np.abs(residual).max(initial=0.0))
    value = sums.dual_value + weight @ (
        dual * residual - working_set.loss.conjugate(dual)
    )
    value -= 2 * sums.rounding + _SUM_ROUNDING * objective
    if not design.width:
        return float(value), 0.0

    # The pass counted the working set's terms, but with their slopes in place of `dual`.
    is_larger = np.abs(dual) > 2 * np.abs(working_set.loss.slope(residual))
    is_larger[len(dual) - working_set.n_term_rows :] = True
    squares = sums.gradient_squares
    if is_larger.any():
        squares = squares + design.column_squares((weight * dual * is_larger) ** 2)
    g, error = working_set.infeasibility(dual), GRADIENT_ROUNDING * np.sqrt(squares)

    correction = size = np.inf
    if loss.p == 1:
        # With s = w * slack, the change v = -s * slack * (A @ inv(H) @ g) cancels g. It
        # has norm(v / slack) = size, so if that is at most 1 no dual passes its limit.
        slack = np.minimum(working_set.loss.above - dual, working_set.loss.below + dual)
        scale = weight * slack * (slack > _LEAST_SLACK)
        size = _inverse_norm(design, scale, g, error)
        if size <= 1:
            correction = size * np.linalg.norm(scale * residual)
    if not correction <= _NEGLIGIBLE * eps * objective:
        # The optimum's z has norm(w**(1/p) * (A @ z), p) <= distance, by the triangle
        # inequality. So has the working set's part of that vector in the 2-norm, as p <=
        # 2, and Cauchy-Schwarz bounds g @ z.
        distance = 2 * loss.norm(objective / loss.least_side)
        other = _inverse_norm(design, weight ** (1 / loss.p), g, error)
        if distance * other < correction:
            correction, size = distance * other, other
    return float(value - correction), size


def _inverse_norm(design: Design, scale: Array, g: Array, error: Array) -> float:
    """Return ``sqrt(g @ inv(H) @ g)`` for ``H = A.T @ diag(scale**2) @ A``, or more.

    It is infinite unless the rows clearly span every working column.
    """
    if np.count_nonzero(scale) < design.width:
        return np.inf
    factor = design.factor(scale**2)
    inverse_diagonal = factor.inverse_diagonal()
    if not (factor.is_exact and inverse_diagonal @ factor.diagonal < _LARGEST_INVERSE):
        return np.inf
    norm = np.sqrt(np.abs(g @ factor.solve(g))) + np.sqrt(inverse_diagonal @ error**2)
    return float(_NORM_ALLOWANCE * norm)
