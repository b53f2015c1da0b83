"""Notice when many residuals are exactly zero, and choose a dither that parts them."""

import numpy as np

from .._rows.matrix import Array
from .._solvers.problem import TIE_ROUNDINGS, Problem, Scales
from .goal import Goal


def choose_dither(
    problem: Problem, coef: Array, scales: Scales, goal: Goal, tolerance: float
) -> float:
    """Return 0 unless `coef`, a solution to within `tolerance`, has many ties."""
    design, loss = problem.design, problem.loss
    rounding = design.rounding(coef)
    near = np.maximum(3 * tolerance * scales.typical, TIE_ROUNDINGS * rounding)
    n_ties = np.count_nonzero(np.abs(problem.residual(coef)) <= near)
    if not loss.is_kinked or n_ties <= 2 * design.width + 0.03 * design.n_rows:
        return 0.0
    # A dither costs the bound about its square, and the objective up to its own size.
    mean = loss.norm(scales.total / problem.weight.sum())
    share = min(0.01, goal.aim**0.5)
    if loss.p > 1:  # then a tied row's tangent also misses it, by (p-1) * dither**p / p
        share = min(share, (goal.aim / (loss.p - 1)) ** (1 / loss.p))
    return max(
        0.1 * share * mean,
        1e-11 * scales.typical,
        TIE_ROUNDINGS * float(np.median(rounding)),
    )
