"""Each row's f in ``H = sum(w * f * a a')``, the derivative of the expected gradient.

The slopes of the ℓ1 loss differ by 2, so there f is twice the density of y at the fit.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import Array
from .._solvers.design import Design
from .._solvers.interior_point import EXACT
from .._solvers.problem import Problem
from .._solvers.solve import solve
from .fitted import Fitted
from .residuals import Residuals

# Given a block and its residuals, it returns f.
Density = Callable[[Block, Array], Array]

# The Gaussian kernel is cut off at this many bandwidths, where it has fallen by 1e-8.
_CUT_OFF = 6.0
# Fits at neighbouring quantiles count as crossing within this share of the scale of y.
_CROSSING = 2.0**-26
# The sparsity is fitted to at most this many residuals.
_MAX_POINTS = 100_000


def hall_sheather(quantile: float, n_obs: float) -> float:
    """Return Hall and Sheather's bandwidth, on the scale of quantiles."""
    q = float(ndtri(quantile))
    squared_density = math.exp(-q * q) / (2 * math.pi)
    return float(
        1.5 * ndtri(0.975) ** 2 * squared_density / (n_obs * (2 * q * q + 1))
    ) ** (1 / 3)


def inner_bandwidth(quantile: float, n_obs: float) -> float:
    """Return that bandwidth, halved until both neighbouring quantiles exist."""
    bandwidth = hall_sheather(quantile, n_obs)
    while bandwidth >= min(quantile, 1 - quantile):
        bandwidth /= 2
    return bandwidth


def kernel_density(fit: Fitted, residuals: Residuals) -> Density:
    """Powell's estimate: a Gaussian kernel of width ``s * min(sd, IQR / 1.34)``."""
    if fit.loss.p > 1:
        share = min(2 * inner_bandwidth(0.5, residuals.n_obs), 1.0)
        width = residuals.quantiles(np.abs(residuals.values), [share])[0]
        return partial(_secant, fit.loss, width or _least_width(fit, residuals))
    return partial(gaussian, kernel_width(fit, residuals))


def kernel_width(fit: Fitted, residuals: Residuals) -> float:
    h = inner_bandwidth(fit.quantile, residuals.n_obs)
    lower, upper = residuals.quantiles(residuals.values, [0.25, 0.75])
    scale = min(residuals.standard_deviation(), (upper - lower) / 1.34 or np.inf)
    width = (ndtri(fit.quantile + h) - ndtri(fit.quantile - h)) * scale
    return max(float(width), fit.rounding)


def _least_width(fit: Fitted, residuals: Residuals) -> float:
    return max(1e-8 * residuals.standard_deviation(), fit.rounding)


def gaussian(width: float | Array, block: Block, residual: Array) -> Array:
    """Return twice the normal density, for one bandwidth or one for each row."""
    near, f = np.flatnonzero(np.abs(residual) < _CUT_OFF * width), np.zeros(len(block))
    width = np.broadcast_to(width, len(block))[near]
    f[near] = np.exp(-0.5 * (residual[near] / width) ** 2) * (
        math.sqrt(2 / math.pi) / width
    )
    return f


def _secant(loss: Loss, width: float, block: Block, residual: Array) -> Array:
    """The derivative itself has a pole at zero, towards which the fit pulls residuals."""
    if loss.p == 2:
        return np.ones(len(block))
    return (loss.slope(residual + width) - loss.slope(residual - width)) / (2 * width)


def difference_density(lower: Fitted, upper: Fitted) -> Density:
    """Hendricks and Koenker's estimate, from the fits at two neighbouring quantiles."""
    return partial(_difference_quotient, lower, upper)


def _difference_quotient(lower: Fitted, upper: Fitted, block: Block, _: Array) -> Array:
    rise = upper.values(block) - lower.values(block) - _CROSSING
    return 2 * (upper.quantile - lower.quantile) / np.where(rise > 0, rise, np.inf)


def constant_density(fit: Fitted, residuals: Residuals, rank: int) -> Density:
    """One over the sparsity: the slope of the smallest residuals against their rank."""
    n_obs, is_used = residuals.n_obs, residuals.values != 0
    count = max(rank + 1, math.ceil(n_obs * hall_sheather(fit.quantile, n_obs))) + 1
    values, counts = residuals.values[is_used], residuals.counts[is_used]
    nearest = np.argsort(np.abs(values))
    taken = np.diff(np.minimum(np.cumsum(counts[nearest]), count), prepend=0.0)
    values, taken = values[nearest][taken > 0], taken[taken > 0]
    if len(values) < 2:
        return partial(_constant, 1 / fit.rounding)
    order = np.argsort(values)
    ends = np.cumsum(taken[order])
    places = np.arange(0, ends[-1] - 1e-6, max(ends[-1] // _MAX_POINTS, 1))
    y, unit = values[order][ends.searchsorted(places, "right")], np.abs(values).max()
    design = Design(np.column_stack([np.ones(len(y)), places / ends[-1]]))
    slope = solve(Problem(design, y / unit, np.ones(len(y)), Loss()), EXACT).coef[1]
    sparsity = slope * unit / ends[-1] * (n_obs - rank)
    return partial(_constant, 2 / max(sparsity, fit.rounding))


def _constant(f: float, block: Block, _: Array) -> Array:
    return np.full(len(block), f)
