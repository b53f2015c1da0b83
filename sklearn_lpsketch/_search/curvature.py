"""Estimate the full problem's Hessian, and the fit's error, from the band.

An ℓ1 loss has curvature only on average: it is the density of residuals at zero. Each
row's kink is smoothed over a width that shares every direction among some tens of rows,
which follows rare categories, uneven noise and ties with no bandwidth to choose.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._rows import random
from .._rows.matrix import Array, squared_row_norms
from .._solvers.cholesky import Cholesky
from .._solvers.problem import Design, Problem

# More rows for each direction give less noise and more bias.
_ROWS_PER_DIRECTION = 15.0
_PROJECTIONS = 8
_MAX_ITERATIONS = 6


@dataclass(frozen=True)
class Curvature:
    hessian: Array
    factor: Cholesky
    width: Array  # over which each band row's kink is smoothed
    bend: Array  # each band row's smoothed curvature, per unit of weight
    leverage: Array  # in the Hessian; each direction has a total of 1 to share
    draws: Array  # standard normal, a few for each band row

    def pushes(self, design: Design, size: Array) -> Array:
        """Return random gradients, in which each row has standard deviation `size`."""
        return design.transposed @ (self.draws * (size / np.sqrt(_PROJECTIONS))[:, None])

    def response(self, design: Design, size: Array) -> Array:
        """Return E, with ``norm(a @ E)`` the typical move of row a under `pushes`."""
        return self.factor.solve(self.pushes(design, size))

    def replaced(self, hessian: Array) -> "Curvature":
        return replace(self, hessian=hessian, factor=Cholesky(hessian))

    def updated(self, step: Array, change: Array) -> "Curvature":
        """Return the BFGS update for a step that lowered the pull by `change`."""
        expected = self.hessian @ step
        seen, modelled = change @ step, expected @ step
        if not seen > 0.1 * modelled > 0:
            return self
        update = np.outer(change, change / seen) - np.outer(expected, expected / modelled)
        return self.replaced(self.hessian + update)


def estimate_curvature(
    problem: Problem, coef: Array, widest: float, prior: Curvature | None, seed: int
) -> Curvature:
    """Return the curvature at `coef`. A trace of `prior` keeps it from being singular."""
    loss, design, weight = problem.loss, problem.design, problem.weight
    residual = problem.residual(coef)
    size = np.abs(residual)
    draws = random.gaussian(seed, design.n_rows, _PROJECTIONS)
    least, most = design.rounding(coef), np.maximum(size, widest)
    # Widths grow quickly and shrink slowly, so they start small.
    near = min(6 * design.width, len(size) // 2)
    width = np.maximum(np.partition(size, near)[near], least)
    for iteration in range(_MAX_ITERATIONS):
        bend = loss.curvature(residual, width)
        hessian = design.gram(weight * bend)
        if prior is not None:
            hessian += 1e-3 * prior.hessian
        curvature = Curvature(hessian, Cholesky(hessian), width, bend, bend, draws)
        # At the width wanted, a row at zero residual has leverage 1 / rows.
        response = curvature.response(design, np.sqrt(weight * bend))
        spread = weight * squared_row_norms(design.matrix, response)
        with np.errstate(over="ignore"):
            wanted = (_ROWS_PER_DIRECTION * (2 - loss.p) * spread) ** (1 / (2 - loss.p))
        wanted = np.clip(wanted, least, most)
        if iteration and np.mean(wanted > 2.5 * width) < 0.02:
            break
        width = wanted
    return replace(curvature, leverage=spread * bend)
