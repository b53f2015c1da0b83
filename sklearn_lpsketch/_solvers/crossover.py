"""Go on to the optimum for p = 1 where interior points have stalled on an edge.

Many tied rows on the fit make the normal equations so ill conditioned that they lose a
direction in which the loss falls very slowly. Here the rows are weighted afresh.
"""

import numpy as np

from .finite_termination import project_to_optimum
from .problem import Problem, Solution

# The weights of a row that has just reached the fit, and of one that is off it, beside
# those of the rows that were on it.
_ARRIVED, _OFF_FIT = 1e-5, 1e-11
# Along an edge the rows on the fit move by less than this share of the others' moves.
_STILL = 1e-8
_MAX_EDGES = 8


def cross_over(problem: Problem, stalled: Solution) -> Solution:
    """Follow edges downhill to the nearest rows, until there is none left to follow."""
    design, loss, coef = problem.design, problem.loss, stalled.coef
    is_on_fit = stalled.is_on_fit.copy()
    dual = np.where(is_on_fit, stalled.dual, loss.slope(stalled.dual - (loss.above - 1)))
    room = np.maximum((loss.above - dual) * (loss.below + dual), _ARRIVED)
    for _ in range(_MAX_EDGES):
        weight = problem.weight * np.where(is_on_fit, room, _OFF_FIT)
        guess = Solution(coef, dual, is_on_fit, weight, design.factor(weight))
        if optimum := project_to_optimum(problem, guess):
            return optimum
        # Inverse iteration leaves the part of the gradient that moves no row on the fit.
        edge = guess.factor.solve(problem.infeasibility(dual))
        for _ in range(2):
            edge = guess.factor.solve(
                design.transposed_dot(weight * ~is_on_fit * design.dot(edge))
            )
        moves, residual = design.dot(edge), problem.residual(coef)
        is_closing = ~is_on_fit & (moves * dual > 0)
        if (
            not is_closing.any()
            or np.abs(moves[is_on_fit]).max(initial=0) > _STILL * np.abs(moves).max()
        ):
            return stalled if coef is stalled.coef else guess
        lengths = np.where(is_closing, np.maximum(residual / moves, 0.0), np.inf)
        coef = coef + lengths.min() * edge
        is_on_fit = is_on_fit | (lengths <= lengths.min() * (1 + 1e-6))
    return stalled
