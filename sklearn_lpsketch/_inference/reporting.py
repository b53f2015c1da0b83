"""Which coefficients are reported, and how they follow from the working ones."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._proof.regression import Regression
from .._rows.matrix import Array, Matrix


@dataclass(frozen=True)
class Reporting:
    """The caller's coefficients `columns` change by `mapping` times the `working` ones.

    That holds up to null directions, which leave some of them undetermined.
    """

    columns: Array  # with the intercept's first, if there is one
    working: Array
    mapping: Array
    null: Matrix  # the null directions' entries in those columns
    has_intercept: bool
    n_fixed_effects: int

    @classmethod
    def of(cls, regression: Regression, hidden: Array) -> "Reporting":
        """`hidden` is a mask of the columns of X."""
        frame, coordinates = regression.rows.frame, regression.coordinates
        is_level = np.concatenate([np.zeros(int(frame.intercept), bool), hidden])
        columns = np.flatnonzero(~is_level)
        is_shown = ~is_level[coordinates.kept]
        plain = np.zeros((len(columns), np.count_nonzero(is_shown)))
        places = columns.searchsorted(coordinates.kept[is_shown])
        plain[places, np.arange(len(places))] = coordinates.scale[is_shown]
        null = sp.csr_array(regression.null.vectors)[columns]
        return cls(
            columns,
            np.flatnonzero(~coordinates.plain_among(is_level)),
            np.hstack([plain, coordinates.mixed[columns]]) * frame.y_units(0)[1],
            null[:, np.unique(null.indices)],
            frame.intercept,
            int(is_level.sum()),
        )

    @property
    def slope_columns(self) -> Array:
        """The reported columns of X."""
        return self.columns[int(self.has_intercept) :] - int(self.has_intercept)

    @property
    def is_determined(self) -> Array:
        return np.diff(self.null.indptr) == 0

    def variances(self, covariance: Array) -> Array:
        """Return the diagonal of ``mapping @ covariance @ mapping.T``."""
        return np.einsum("ij,ij->i", self.mapping @ covariance, self.mapping)

    def std_errors(self, joint: Array) -> Array:
        """Return a row for each fit in a joint covariance, with NaN if undetermined."""
        width = len(self.working)
        parts = [slice(k, k + width) for k in range(0, len(joint), width or 1)]
        variances = np.array([self.variances(joint[part, part]) for part in parts])
        return np.where(self.is_determined, np.sqrt(np.maximum(variances, 0.0)), np.nan)
