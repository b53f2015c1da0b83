"""Turn a solver's dual into a proven lower bound.

For any u with ``A.T @ (w * u) = 0``, no coefficients have a loss below
``sum(w * (u * y - conjugate(u)))``. That is the loss at any point, less the rows'
`Loss.excess` there. Whatever is left of the constraint is absorbed or charged.
"""

from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array
from .._solvers.cholesky import Cholesky
from .._solvers.problem import Problem, Solution

_MAX_ABSORPTIONS = 4
# A charge this small, as a share of the loss, is not worth another absorption.
_NEGLIGIBLE = 1e-12
# The relative error of a long sum. It matters at a point far worse than the optimum.
_SUM_ROUNDING = 1e-14


@dataclass(frozen=True)
class Certificate:
    """A dual for the band's rows, and what its imbalance can cost at most."""

    problem: Problem
    dual: Array
    charge: float

    def excess(self, coef: Array) -> float:
        """Return the band's share of the duality gap at `coef`."""
        shares = self.problem.loss.excess(self.problem.residual(coef), self.dual)
        return float(self.problem.weight @ shares)


def certify(problem: Problem, solution: Solution, objective: float) -> Certificate:
    """Make a solver's dual feasible for a band whose `pull` holds all the other rows.

    `objective` is the full problem's loss at the point where the bound is evaluated.
    """
    loss, weight = problem.loss, problem.weight
    dual = solution.dual
    least, greatest = loss.dual_limits(np.abs(problem.residual(solution.coef)).max())
    # The optimum is a step D away, with norm(w**(1/p) * A @ D, p) at most `distance`.
    # So is the band's part of it in the 2-norm, as p <= 2, and by Cauchy-Schwarz
    # abs(imbalance @ D) <= distance * norm(imbalance, inv(anchor)).
    distance = 2 * loss.norm(objective / loss.least_side)
    anchor = Cholesky(problem.design.gram(weight ** (2 / loss.p)))
    best = Certificate(problem, np.zeros_like(dual), np.inf)
    if not anchor.is_exact:  # the band misses a direction, so it proves nothing
        return best
    for _ in range(_MAX_ABSORPTIONS):
        dual = np.clip(dual, least, greatest)
        imbalance = problem.imbalance(dual)
        charge = distance * anchor.inverse_norm(imbalance)
        if charge < best.charge:
            best = Certificate(problem, dual, charge)
        if not charge > _NEGLIGIBLE * objective:
            break
        dual = _absorb(problem, dual, imbalance)
    return best


def bound_below(objective: float, distance: float) -> float:
    """Return ``objective - distance``, lowered by what rounding could add to it."""
    return max(objective * (1 - _SUM_ROUNDING) - distance, 0.0)


def _absorb(problem: Problem, dual: Array, imbalance: Array) -> Array:
    """Cancel the imbalance on the rows where moving the dual costs least."""
    loss = problem.loss
    if loss.p == 1:
        freedom = (loss.above - dual) * (loss.below + dual)
    else:  # the loss's curvature at the residual whose slope the dual is
        size = np.log(np.abs(dual) + 1e-300) * (loss.p - 2) / (loss.p - 1)
        freedom = np.exp(np.clip(size - np.median(size), -20, 20))
    freedom = freedom + 1e-14 * freedom.max()
    factor = Cholesky(problem.design.gram(problem.weight * freedom))
    return dual - freedom * (problem.design.matrix @ factor.solve(imbalance))
