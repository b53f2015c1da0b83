"""Induced smoothing: each row's bandwidth is the standard error of its fitted value.

From the kernel's covariance V, a round takes ``s = sqrt(a' V a)`` and
``f = 2 phi(r / s) / s``, and forms ``W = inv(H) @ J @ inv(H)``. The next V is the mean of
V and W, because otherwise the rounds can alternate between two values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import add

import numpy as np

from .._rows.arrow import Arrow, Gram
from .._rows.block import Block
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    chunks,
    is_sparse,
    scale_rows,
    take_columns,
)
from .._rows.passes import fuse
from .._rows.rows import Rows
from .._solvers.cholesky import factorise
from .density import gaussian
from .fitted import Fitted
from .sandwich import Bread, hessian_pass

_ROUNDS = 6
# H gets this share of the kernel's. That has the rows which the fit passes through, and
# they may be all that some category has.
_FLOOR = 1e-6


@dataclass(frozen=True)
class _Covariance:
    """What ``a' V a`` needs of V. A row has at most one of the `disjoint` columns."""

    disjoint: Array
    diagonal: Array  # of the disjoint columns
    columns: Array  # the others

    @classmethod
    def of(cls, hessian: Gram, variance: Gram) -> "_Covariance":
        """Return ``inv(H) @ J @ inv(H)``."""
        factor, width = factorise(hessian), len(hessian)
        disjoint = (
            hessian.disjoint if isinstance(hessian, Arrow) else np.zeros(width, bool)
        )
        units = np.zeros((width, width - np.count_nonzero(disjoint)))
        units[~disjoint] = np.eye(units.shape[1])
        inverse = factor.solve(units)
        half, diagonal = variance @ inverse, np.zeros(0)
        if isinstance(hessian, Arrow):
            # Disjoint column g of inv(H) is e_g / D_g less `inverse` times row g of this.
            means = scale_rows(hessian.cross, 1 / hessian.diagonal_block)
            diagonal = variance.diagonal_block / hessian.diagonal_block**2
            rest = means @ (inverse.T @ half)
            rest -= 2 * half[disjoint] / hessian.diagonal_block[:, None]
            diagonal += _row_products(means, rest)
        return cls(disjoint, diagonal, factor.solve(half))

    def mean(self, other: "_Covariance") -> "_Covariance":
        diagonal, columns = self.diagonal + other.diagonal, self.columns + other.columns
        return _Covariance(self.disjoint, diagonal / 2, columns / 2)

    def of_rows(self, block: Block) -> Array:
        """Return the variance of each row's fitted value."""
        if not self.disjoint.any():
            return block.squared_norms(self._root)
        A, others = block.matrix(), np.flatnonzero(~self.disjoint)
        found = (
            absolute(take_columns(A, np.flatnonzero(self.disjoint)), 2) @ self.diagonal
        )
        for part in chunks(len(block), len(others), least=1024):
            own = A[part]
            found[part] += _row_products(take_columns(own, others), own @ self._doubled)
        return np.maximum(found, 0.0)

    @cached_property
    def _doubled(self) -> Array:
        return self.columns * (1 + self.disjoint[:, None])

    @cached_property
    def _root(self) -> Array:
        unit = np.sqrt(np.maximum(self.columns.diagonal(), np.finfo(float).tiny))
        variances, axes = np.linalg.eigh(self.columns / unit / unit[:, None])
        return np.ascontiguousarray(
            unit[:, None] * axes * np.sqrt(np.maximum(variances, 0))
        )


def _row_products(left: Matrix, right: Array) -> Array:
    products = left.multiply(right) if is_sparse(left) else left * right
    return np.ravel(products.sum(axis=1))


def adaptive_breads(
    rows: Rows,
    fits: Sequence[Fitted],
    kernel: Sequence[Bread],
    variances: Sequence[Gram],
    reported: Array,
) -> list[Bread]:
    """Return each fit's H after the last round. `variances` has each fit's J."""
    floors = [_FLOOR * bread.hessian for bread in kernel]
    current = list(map(_Covariance.of, (bread.hessian for bread in kernel), variances))
    for done in range(1, _ROUNDS + 1):
        pairs = zip(fits, current, strict=True)
        jobs = [hessian_pass(fit, partial(_density, own), rows) for fit, own in pairs]
        hessians = rows.run(fuse(jobs))
        if done < _ROUNDS:
            latest = map(_Covariance.of, map(add, hessians, floors), variances)
            current = list(map(_Covariance.mean, current, latest))
    return [Bread.of(*pair, reported) for pair in zip(hessians, floors, strict=True)]


def _density(covariance: _Covariance, block: Block, residual: Array) -> Array:
    width = np.sqrt(covariance.of_rows(block))
    return gaussian(np.where(residual == 0, 0.0, width), block, residual)
