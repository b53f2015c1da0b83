"""The covariance ``inv(H) @ J @ inv(H)``, where J is the variance of the gradient.

Only the columns of ``inv(H)`` that belong to reported coefficients are formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._rows.sparse_gram import Gram
from .._solvers.factor import Factor, factorise
from .density import Density
from .fitted import Fitted, Units

# H gets this share of a Gram matrix that spans every direction, so it has an inverse.
_FLOOR = 1e-12


@dataclass(frozen=True)
class Bread:
    """The factored H, and the reported columns of its inverse."""

    hessian: Gram  # with its floor
    factor: Factor
    columns: Array
    from_floor: Array  # the part of the inverse's reported block that the floor explains

    @classmethod
    def of(cls, hessian: Gram, floor: Gram, reported: Array) -> "Bread":
        hessian = hessian + floor
        factor, units = factorise(hessian), np.zeros((len(hessian), len(reported)))
        units[reported, np.arange(len(reported))] = 1.0
        columns = factor.solve(units)
        return cls(hessian, factor, columns, columns.T @ (floor @ columns))


def floor_of(hessian: Gram, spanning: Gram) -> Gram:
    return (
        _FLOOR * (np.median(hessian.diagonal() / spanning.diagonal()) or 1.0) * spanning
    )


def hessian_pass(fit: Fitted, density: Density, rows: Rows) -> Pass[Gram]:
    return Pass("density", partial(_hessian, fit, density), add, rows.dense_width**2)


def _hessian(fit: Fitted, density: Density, block: Block) -> Gram:
    weight = block.weight * density(block, fit.residual(block))
    used = np.flatnonzero(weight > 0)
    return block.gram(weight[used], used)


def variance_pass(fit: Fitted, units: Units, rows: Rows) -> Pass[Gram]:
    """Return the pass for J. For quantiles it lacks a factor, and serves all of them."""
    return Pass("variance", partial(_variance, fit, units), add, rows.dense_width**2)


def _variance(fit: Fitted, units: Units, block: Block) -> Gram:
    weight = units.variance_weight(block)
    if fit.loss.p > 1:
        weight = np.where(
            weight > 0, weight * fit.loss.slope(fit.residual(block)) ** 2, 0
        )
    return block.gram(weight)


def independent_covariance(
    fits: Sequence[Fitted], breads: Sequence[Bread], variance: Gram
) -> Array:
    """Return the joint covariance of all the fits, for independent rows.

    The slopes at quantiles s and t have the covariance ``4 * (min(s, t) - s * t)``.
    """
    columns = np.hstack([bread.columns for bread in breads])
    joint = columns.T @ (variance @ columns)
    if fits[0].loss.p == 1:
        levels = np.array([fit.quantile for fit in fits])
        factors = 4 * (np.minimum.outer(levels, levels) - np.outer(levels, levels))
        blocks = joint.reshape(2 * (len(fits), breads[0].columns.shape[1]))
        blocks *= factors[:, None, :, None]
    return np.asarray(joint)
