"""Induced smoothing: each row's bandwidth is the standard error of its fitted value.

From the kernel's covariance V, a round takes ``s = sqrt(a' V a)`` and
``f = 2 phi(r / s) / s``, and forms ``W = inv(H) @ J @ inv(H)``. The next V is the mean of
V and W, because otherwise the rounds can alternate between two values.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import add

import numpy as np

from .._rows.block import Block
from .._rows.matrix import (
    Array,
)
from .._rows.passes import fuse
from .._rows.rows import Rows
from .._rows.sparse_gram import Gram, SparseGram
from .._solvers.factor import factorise
from .._solvers.sparse_cholesky import SparseCholesky
from .density import gaussian
from .fitted import Fitted
from .quadratic_forms import quadratic_forms
from .sandwich import Bread, hessian_pass

_ROUNDS = 6
# H gets this share of the kernel's. That has the rows which the fit passes through, and
# they may be all that some category has.
_FLOOR = 1e-6
# A difference quotient moves H by about this share of itself. It only ever raises H,
# which may be almost zero in some directions.
_STEP = 1e-7


def _covariance(hessian: Gram, variance: Gram) -> Gram:
    """Return ``inv(H) @ J @ inv(H)``. If H is sparse, only where a row needs it.

    That is minus the derivative of ``inv(H + t * J)``, whose entries on the pattern of
    its factor cost no more than the factor does.
    """
    if not isinstance(hessian, SparseGram):
        factor = factorise(hessian)
        return factor.solve(variance @ factor.solve(np.eye(len(hessian))))
    step = _STEP * np.median(hessian.diagonal() / variance.diagonal())
    first, second = (
        SparseCholesky(hessian + t * variance, None, True).selected_inverse()
        for t in (step, 2 * step)
    )
    return 1 / step * (first + -1.0 * second)


def _row_variances(covariance: Gram) -> Callable[[Block], Array]:
    """Return the function that gives ``a' V a`` for each row a."""
    if isinstance(covariance, SparseGram):
        return partial(_sparse_variances, covariance)
    unit = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    variances, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    root = np.ascontiguousarray(unit[:, None] * axes * np.sqrt(np.maximum(variances, 0)))
    return partial(Block.squared_norms, projection=root)


def _sparse_variances(covariance: SparseGram, block: Block) -> Array:
    return np.maximum(quadratic_forms(covariance, block.matrix()), 0.0)


def adaptive_breads(
    rows: Rows,
    fits: Sequence[Fitted],
    kernel: Sequence[Bread],
    variances: Sequence[Gram],
    reported: Array,
) -> list[Bread]:
    """Return each fit's H after the last round. `variances` has each fit's J."""
    floors = [_FLOOR * bread.hessian for bread in kernel]
    current = list(map(_covariance, (bread.hessian for bread in kernel), variances))
    for done in range(1, _ROUNDS + 1):
        pairs = zip(fits, current, strict=True)
        jobs = [
            hessian_pass(fit, partial(_density, _row_variances(own)), rows)
            for fit, own in pairs
        ]
        hessians = rows.run(fuse(jobs))
        if done < _ROUNDS:
            latest = map(_covariance, map(add, hessians, floors), variances)
            current = [0.5 * total for total in map(add, current, latest)]
    return [Bread.of(*pair, reported) for pair in zip(hessians, floors, strict=True)]


def _density(variances: Callable[[Block], Array], block: Block, residual: Array) -> Array:
    width = np.sqrt(variances(block))
    return gaussian(np.where(residual == 0, 0.0, width), block, residual)
