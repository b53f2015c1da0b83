"""Estimate the full problem's Hessian from the working set.

An ℓ1 loss has curvature only on average: it is twice the density of residuals at zero.
Each row's kink is smoothed over the bandwidth at which its leverage in the Hessian would
be one over `_ROWS_PER_DIRECTION`. That follows rare categories, uneven noise and ties,
with no scale to choose.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._rows import random
from .._rows.matrix import Array
from .._rows.sparse_gram import Gram
from .._rows.threads import Crew
from .._solvers.design import Design
from .._solvers.factor import Factor, factorise
from .._solvers.problem import Problem
from .._solvers.quadratic import newton_step

# More rows for each direction give less noise and more bias.
_ROWS_PER_DIRECTION = 15.0
N_PROBES = 8
# Residuals below the first number are ties. No bandwidth is below the second.
_TIE, _LEAST_BANDWIDTH = 1e-8, 1e-16
# No bandwidth is more than this many typical residuals, whatever the outliers.
_WIDEST = 1e8


@dataclass(frozen=True)
class Curvature:
    hessian: Gram
    factor: Factor
    bandwidth: Array  # of each row
    second_derivative: Array  # of each row's smoothed loss, per unit of weight
    leverage: Array  # in the Hessian; each direction has a total of 1 to share
    draws: Array  # a few for each row

    def response(self, design: Design, noise: Array) -> Array:
        """Return E such that ``norm(a @ E)`` is about the standard deviation of the fit.

        That is at row a, when the rows' gradients have standard deviations `noise`.
        """
        return self.factor.solve(design.transposed_dot(self.draws * noise[:, None]))

    def newton_step(
        self, problem: Problem, coef: Array, negative_gradient: Array
    ) -> Array:
        """The Hessian and the gradient are those of the problem's smoothed rows."""
        rows = problem.unsmoothed_rows
        return newton_step(self.hessian, self.factor, negative_gradient, rows, coef)

    def with_hessian(self, hessian: Gram, crew: Crew | None = None) -> "Curvature":
        return replace(self, hessian=hessian, factor=factorise(hessian, crew))


def typical_residual(residual: Array) -> float:
    """Return the median size of the residuals that are not ties."""
    size = np.abs(residual)
    for least in (_TIE, 0.0):
        if len(distinct := size[size > least]):
            return float(np.partition(distinct, len(distinct) // 2)[len(distinct) // 2])
    return 1.0


def estimate_curvature(
    problem: Problem, coef: Array, is_on_fit: Array | None, seed: int
) -> Curvature:
    """Return the curvature of a sampled problem at its solution `coef`.

    For p = 1, `is_on_fit` says which rows the solver interpolated.
    """
    loss, design, weight = problem.loss, problem.design, problem.weight
    residual = problem.residual(coef)
    size, typical = np.abs(residual), typical_residual(residual[: problem.n_own])
    draws = random.probes(seed, design.n_rows, N_PROBES).astype(np.float32)
    # A bandwidth of abs(residual) has the right scale for every group of rows at once.
    # Only the rows that the fit interpolates say nothing about their scale.
    widest = np.maximum(size, typical)
    if loss.p == 1:
        bandwidth = np.maximum(size, _LEAST_BANDWIDTH)
        largest = min(max(size.max(), typical), _WIDEST * typical)
        bandwidth[is_on_fit] = widest[is_on_fit] = largest
    else:
        count = min(3 * design.width, len(size) // 2)
        bandwidth = np.maximum(
            size, max(np.partition(size, count)[count], _LEAST_BANDWIDTH)
        )

    def curvature_at(bandwidth: Array) -> Curvature:
        bandwidth[problem.n_smoothed :] = np.inf  # which gives these rows no curvature
        second = loss.second_derivative(residual, bandwidth)
        hessian = design.gram(weight * second)
        return Curvature(
            hessian, factorise(hessian, design.crew), bandwidth, second, second, draws
        )

    # With s = weight * a @ inv(H) @ a, a row at zero has leverage s * bandwidth**(p-2).
    rough = curvature_at(bandwidth)
    probes = rough.response(design, np.sqrt(weight * rough.second_derivative))
    spread = weight * design.squared_norms(probes)
    wanted = (_ROWS_PER_DIRECTION * (2 - loss.p) * spread) ** (1 / (2 - loss.p))
    final = curvature_at(np.maximum(np.minimum(wanted, widest), _LEAST_BANDWIDTH))
    leverage = spread * final.second_derivative
    return replace(final, leverage=leverage * (design.width / leverage.sum()))
