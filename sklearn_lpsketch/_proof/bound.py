"""A lower bound from any duals.

Let r be the residuals of the evaluated coefficients, and u any duals. By Fenchel's
inequality, ``loss(r) >= u * r - conjugate(u)``. So every step z from them has

    F(z) >= sum(w * (u * r - conjugate(u))) - g @ z,    where g = A.T @ (w * u).

Feasible duals have g = 0. What is left of g is paid for by an infeasibility correction.
A constraint is a row whose loss is zero where it holds, so the same covers every feasible
z.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._objective.loss import Loss
from .._rows.matrix import MACHINE_EPS, NO_ROWS, Array
from .._rows.sparse_gram import plus_diagonal
from .._solvers.factor import Factor
from .._solvers.problem import Problem
from .evaluation import Sums
from .loose import LooseDirections

# The bound is lowered by this share of the objective, for the rounding of long sums.
SUM_ROUNDING = 1e-13
# An entry of g is taken to be uncertain by this times the root of its terms' squares.
GRADIENT_ROUNDING = 4 * MACHINE_EPS
# A Gram matrix with unit diagonal is trusted if its inverse has a trace below this. Its
# rounding then changes a norm by far less than the factor allowed for it.
_LARGEST_INVERSE, _NORM_ALLOWANCE = 1e12, 1.5
# Duals nearer than this to a limit are not used to cancel g.
_LEAST_SLACK = 1e-6
# The share of eps that counts as far below it.
_NEGLIGIBLE = 1e-3

# How often PLQ duals that are too near to a limit may be moved onto it.
_MAX_ROUNDS = 3


def lower_bound(
    working_set: Problem,
    loss: Loss,
    sums: Sums,
    dual: Array,
    objective: float,
    eps: float,
    loose: LooseDirections | None = None,
) -> tuple[float, float]:
    """Return a number that no feasible coefficients' objective is below, and g's size.

    `working_set` has some rows of the data and the term's, with their residuals as its y
    and the other rows' part of g as its linear term. `objective` is at least the optimum.
    A correction far below a share `eps` of it is not worth improving.
    """
    residual, plq, last = working_set.y, working_set.plq, slice(working_set.n_own, None)
    dual = working_set.feasible(dual, 2 * np.abs(residual).max(initial=0.0))
    for _ in range(_MAX_ROUNDS):
        value = sums.dual_value + _dual_value(working_set, dual)
        value -= 2 * sums.rounding + SUM_ROUNDING * objective
        if not working_set.design.width:
            return float(value), 0.0
        gradient = _Gradient.of(working_set, sums, dual, loose)
        best = _least_correction(gradient, loss, objective, eps)
        if plq is None or not best.is_cramped.any():
            return float(value - best.cost), best.size
        dual[last] = np.where(best.is_cramped, plq.nearer_limit(dual[last]), dual[last])
    return -np.inf, np.inf


def _dual_value(rows: Problem, dual: Array) -> float:
    own, last = slice(rows.n_own), slice(rows.n_own, None)
    value = rows.weight[own] @ (dual[own] * rows.y[own] - rows.loss.conjugate(dual[own]))
    if rows.plq is not None:
        terms = dual[last] * rows.y[last] - rows.plq.conjugate(dual[last])
        # A constraint that is broken by rounding gets no credit for it.
        value += np.minimum(terms, rows.plq.value(rows.y[last])).sum()
    return float(value)


class _Correction(NamedTuple):
    """What cancelling g costs, unless some PLQ duals have too little slack for it."""

    cost: float
    size: float
    is_cramped: Array


_IMPOSSIBLE = _Correction(np.inf, np.inf, np.zeros(0, bool))


def _least_correction(
    gradient: "_Gradient", loss: Loss, objective: float, eps: float
) -> _Correction:
    rows, dual, best = gradient.rows, gradient.dual, _IMPOSSIBLE
    if loss.p == 1:
        # With s = w * slack, the change v = -s * slack * (A @ inv(H) @ g) cancels g. It
        # has norm(v / slack) = size, so if that is at most 1 no dual passes its limit.
        slack = np.minimum(rows.loss.above - dual, rows.loss.below + dual)
        scale = rows.weight * slack * (slack > _LEAST_SLACK)
        found = gradient.cancelled(scale, float(np.linalg.norm(scale * rows.y)))
        best = found if found.size <= 1 else best
    if not best.cost <= _NEGLIGIBLE * eps * objective:
        # The optimum's z has norm(w**(1/p) * (A @ z), p) <= distance, by the triangle
        # inequality. So has the working set's part of that vector in the 2-norm, as p <=
        # 2, and Cauchy-Schwarz bounds g @ z.
        distance = 2 * loss.norm(objective / loss.least_side)
        other = gradient.cancelled(rows.weight ** (1 / loss.p), distance, True)
        best = other if other.cost < best.cost else best
    return best


@dataclass(frozen=True)
class _Gradient:
    """The g of some duals, and how far rounding may have moved each of its entries."""

    rows: Problem
    dual: Array
    g: Array
    error: Array
    pinned: Array  # see `loose.py`

    @classmethod
    def of(
        cls, rows: Problem, sums: Sums, dual: Array, loose: LooseDirections | None
    ) -> "_Gradient":
        # The pass counted the working set's terms, but with their slopes in place of
        # `dual`.
        is_larger = np.abs(dual) > 2 * np.abs(rows.loss.slope(rows.y))
        is_larger[len(dual) - rows.n_term_rows :] = True
        squares = sums.gradient_squares
        if is_larger.any():
            terms = rows.dual_weight * dual * is_larger
            squares = squares + rows.design.column_squares(terms**2)
        pinned = NO_ROWS if loose is None else loose.pinned(dual[rows.n_own :])
        error = GRADIENT_ROUNDING * np.sqrt(squares)
        return cls(rows, dual, rows.infeasibility(dual), error, pinned)

    def cancelled(
        self, scale: Array, price: float, is_by_distance: bool = False
    ) -> _Correction:
        """Spread g over the rows, with ``H = A.T @ diag(scale**2) @ A``.

        The other rows' part costs `price` times ``size = sqrt(g @ inv(H) @ g)``. The PLQ
        rows get a scale of their own, and their part is a change v in their duals with
        ``norm(v / scale) <= size``. If the price `is_by_distance`, it also covers an
        absolute value whose dual cannot change, at a scale up to its strength.
        """
        design, plq = self.rows.design, self.rows.plq_rows
        if plq is None:
            if np.count_nonzero(scale) < design.width:
                return _IMPOSSIBLE
            size = self._inverse_norm(design.factor(scale**2))
            return _Correction(size * price, size, _IMPOSSIBLE.is_cramped)
        hessian, dual = design.gram(scale**2), self.dual[self.rows.n_own :]
        diagonal, slack, softness = (
            hessian.diagonal(),
            plq.loss.slack(dual),
            plq.loss.softness,
        )
        stiffness = np.minimum(plq.stiffness(diagonal), plq.loss.upper**2)
        squares = (slack > 0) / (softness + 1 / stiffness)
        room, cost = np.sqrt(squares), (softness * squares).max() / 2
        if is_by_distance:
            is_stuck = (slack == 0) & (plq.loss.upper < np.inf)
            squares = np.where(is_stuck, stiffness, squares)
        if len(self.pinned):
            raised = np.zeros(design.width)
            raised[self.pinned] = (diagonal + plq.design.column_squares(squares))[
                self.pinned
            ]
            raised[self.pinned] += raised[self.pinned] == 0
            hessian = plus_diagonal(hessian, raised)
        size = self._inverse_norm(plq.factor_with(hessian, squares))
        if not size < np.inf:
            return _IMPOSSIBLE
        price += float(np.linalg.norm(room * (plq.y - softness * dual)))
        return _Correction(size * price + size**2 * cost, size, size * room > slack)

    def _inverse_norm(self, factor: Factor) -> float:
        if not factor.is_exact:
            return np.inf
        products = self.g @ factor.solve(self.g), factor.inverse_diagonal()
        return float(inverse_norm(*products, factor.diagonal, self.error))


def inverse_norm(
    product: Array, inverse_diagonal: Array, diagonal: Array, error: Array
) -> Array:
    """Return ``sqrt(g @ inv(H) @ g)`` or more, from that `product`, for any `error` in g.

    It is infinite unless H is clearly regular. A first axis may hold many problems.
    """
    norm = np.sqrt(np.abs(product)) + np.sqrt((inverse_diagonal * error**2).sum(axis=-1))
    is_regular = (inverse_diagonal * diagonal).sum(axis=-1) < _LARGEST_INVERSE
    return np.where(is_regular, _NORM_ALLOWANCE * norm, np.inf)
