"""Wald tests of linear contrasts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..._rows.matrix import Array
from ..stored import by_public_name

# A direction with less than this share of the largest variance or length counts as zero.
_SINGULAR = 1e-10


class WaldTest(NamedTuple):
    """The result of :meth:`Summary.wald_test` or :meth:`Summary.test_equal_slopes`.

    Attributes
    ----------
    statistic : float
        The F statistic. It is NaN if the data does not determine a contrast.
    p_value : float
        The chance of a larger one, if the hypothesis is true.
    df : int
        The number of independent restrictions.
    df_residual : float
        The F distribution's other degrees of freedom.
    estimate : ndarray of shape (n_contrasts,)
        Each contrast's value.
    std_error : ndarray of shape (n_contrasts,)
        Its standard error.
    """

    statistic: float
    p_value: float
    df: int
    df_residual: float
    estimate: Array
    std_error: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(type(self)), tuple(self)


def f_test(
    estimate: Array,
    value: Array,
    mapping: Array,
    covariance: Array,
    freedom: float,
    sample_sizes: Sequence[int],
) -> WaldTest:
    """Test contrasts whose covariance is ``mapping @ covariance @ mapping.T``.

    If that comes from a sample of G clusters or draws, the Wald statistic W of q
    restrictions follows Hotelling's law: ``W (G - q) / (q (G - 1))`` is ``F(q, G - q)``.
    """
    own = mapping @ covariance @ mapping.T
    errors = np.where(
        np.isnan(estimate), np.nan, np.sqrt(np.maximum(own.diagonal(), 0.0))
    )
    lengths = np.linalg.norm(mapping, axis=1)
    lengths[lengths == 0] = 1.0
    left, sizes, right = np.linalg.svd(mapping / lengths[:, None], full_matrices=False)
    rank = int(np.count_nonzero(sizes > 1e-14 * len(sizes) * sizes.max(initial=0.0)))
    statistic = np.nan
    freedom = max(min([freedom, *(size - max(rank, 1) for size in sample_sizes)]), 0)
    if rank and freedom and not np.isnan(estimate).any():
        # The same restrictions, as orthonormal combinations of the working coefficients.
        distance = left[:, :rank].T @ ((estimate - value) / lengths) / sizes[:rank]
        own = right[:rank] @ covariance @ right[:rank].T
        unit = np.sqrt(np.where(own.diagonal() > 0, own.diagonal(), np.inf))
        variances, axes = np.linalg.eigh(own / unit / unit[:, None])
        if variances[0] > _SINGULAR * variances[-1]:
            wald = np.sum((axes.T @ (distance / unit)) ** 2 / variances)
            factors = [(size - rank) / (size - 1) for size in sample_sizes]
            statistic = float(wald / rank * np.prod(factors))
    p_value = float(stats.f.sf(statistic, max(rank, 1), freedom))
    return WaldTest(statistic, p_value, rank, freedom, estimate, errors)
