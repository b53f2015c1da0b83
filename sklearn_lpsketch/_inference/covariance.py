"""Estimate H by one of the methods, and form the covariance that goes with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rows.matrix import Array
from .._rows.rows import Rows
from .._rows.sparse_gram import Gram, SparseGram
from .adaptive import adaptive_breads
from .clusters import Clustering, clustered_covariance
from .fitted import Fitted
from .reporting import Reporting
from .sandwich import Bread, independent_covariance

# If the floor of H explains this share of its inverse, the density is zero there.
_NO_DENSITY = 1e-3


@dataclass(frozen=True)
class Sandwiches:
    """All that the covariance needs, apart from H."""

    rows: Rows
    fits: Sequence[Fitted]
    reporting: Reporting
    variance: Gram  # J for independent rows, without a quantile's factor
    ways: Sequence[Clustering]

    def covariance(self, breads: Sequence[Bread]) -> Array:
        """Return the joint covariance of the working coefficients that are reported."""
        if self.ways:
            columns = [bread.columns for bread in breads]
            joint = clustered_covariance(self.rows, self.fits, columns, self.ways)
        else:
            joint = independent_covariance(self.fits, breads, self.variance)
        joint += joint.T
        joint /= 2
        return joint

    def for_joint_tests(self, breads: Sequence[Bread]) -> Array | None:
        """With two ways, return the covariance from ``J1 + J2``, which is too large.

        Subtracting J12 leaves some directions with almost no variance, and a test of
        several restrictions would find them.
        """
        if len(self.ways) < 2:
            return None
        covariances = (
            replace(self, ways=[way]).covariance(breads) for way in self.ways[:2]
        )
        return np.add(*covariances)

    def std_errors(self, breads: Sequence[Bread], covariance: Array) -> Array:
        """They are infinite where the density is estimated to be zero."""
        reporting, errors = self.reporting, self.reporting.std_errors(covariance)
        for own, bread in zip(errors, breads, strict=True):
            inverse = reporting.variances(bread.columns[reporting.working])
            is_lacking = reporting.variances(bread.from_floor) > _NO_DENSITY * inverse
            own[is_lacking & reporting.is_determined] = np.inf
        return errors

    def adapted(self, kernel: Sequence[Bread], is_tied: Sequence[bool]) -> list[Bread]:
        """Return the adaptive H, except where heavy ties would collapse its widths."""
        breads, due = list(kernel), np.flatnonzero(np.logical_not(is_tied)).tolist()
        if due:
            fits, first = [self.fits[k] for k in due], [kernel[k] for k in due]
            variances, reported = list(map(self._variance, fits)), self.reporting.working
            found = adaptive_breads(self.rows, fits, first, variances, reported)
            for k, bread in zip(due, found, strict=True):
                breads[k] = bread
        return breads

    def _variance(self, fit: Fitted) -> Gram:
        """Return J. That of few clusters is singular, and would give widths of zero."""
        width, least = (
            len(self.variance),
            min((way.count for way in self.ways), default=0),
        )
        if least <= width or isinstance(self.variance, SparseGram):
            return 4 * fit.quantile * (1 - fit.quantile) * self.variance
        return clustered_covariance(self.rows, [fit], [np.eye(width)], self.ways)
