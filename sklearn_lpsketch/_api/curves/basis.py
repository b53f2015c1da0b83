"""An additive model's columns, and the rows that keep its curves smooth or monotone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import SplineTransformer

from ..._rows.block import Block
from ..._rows.matrix import Array, Matrix, compress, is_sparse, scale_rows, to_dense

_DEGREE = 3
# With more knots than one for so many values, a curve could only follow the noise.
_VALUES_PER_KNOT = 2


def distinct_values(
    block: Block, features: Array, least: int
) -> Iterator[tuple[int, tuple[Array, Array]]]:
    """Yield the features with at least so many values, with those and their weights."""
    X, weight = block.stored_X, block.weight
    if not weight.all():
        X, weight = X[np.flatnonzero(weight)], weight[weight > 0]
    if is_sparse(X):  # so that thousands of dummies need not be made dense
        X = X.tocsc()
        X.sum_duplicates()
        entries = np.split(X.data, X.indptr[1:-1])
        features = features[[len(np.unique(entries[j])) + 1 >= least for j in features]]
    for j in map(int, features):
        x = to_dense(X[:, [j]])[:, 0]
        if block.stored_weight is None:
            values, mass = np.unique(x, return_counts=True)
        else:
            values, which = np.unique(x, return_inverse=True)
            mass = np.bincount(which, weight)
        if len(values) >= least:
            yield j, (values, mass)


def choose_knots(values: Array, mass: Array, n_knots: int) -> Array:
    """Return knots at evenly spaced quantiles of some increasing, weighted values.

    A very common value, such as zero, counts for less, and so leaves knots to the others.
    """
    count = max(min(n_knots, len(values) // _VALUES_PER_KNOT), 2)
    total = np.cumsum(np.minimum(mass, mass.sum() / count))
    levels = total[-1] * (np.arange(1, count - 1) / (count - 1) - 1e-12)
    return np.unique(values[[0, *total.searchsorted(levels), -1]])


class Spline:
    """Cubic B-splines on some knots, continued straight beyond them.

    The first one is left out, as they add up to the intercept's column.
    """

    def __init__(self, knots: Array) -> None:
        self._ends = knots[0], knots[-1]
        column = self._unit(knots)[:, None]
        self._transformer: Any = SplineTransformer(
            knots=column, degree=_DEGREE, extrapolation="continue", sparse_output=True
        )
        self._transformer.set_output(transform="default").fit(column)
        self._splines = self._transformer.bsplines_[0]

    def _unit(self, x: Array) -> Array:
        return (x - self._ends[0]) / (self._ends[1] - self._ends[0])

    def columns(self, x: Array) -> Matrix:
        x = self._unit(x)
        inside = np.clip(x, 0.0, 1.0)
        columns = sp.csr_array(self._transformer.transform(inside[:, None]))
        if (x != inside).any():
            beyond = compress(np.column_stack([np.minimum(x, 0), np.maximum(x - 1, 0)]))
            columns = columns + beyond @ sp.csr_array(self._splines([0.0, 1.0], 1))
        return columns[:, 1:]

    def rises(self) -> Matrix:
        """Return the coefficients' differences. If none is negative, no slope is."""
        count = len(self._splines.c)
        return sp.csr_array(sp.eye_array(count - 1) - sp.eye_array(count - 1, k=-1))

    def bends(self) -> Matrix:
        """Return the coefficients' second differences, which are zero for a line.

        Each coefficient stands at the mean of its inner knots, its Greville abscissa.
        """
        knots = self._splines.t
        gaps = (knots[_DEGREE + 1 : -1] - knots[1 : -_DEGREE - 1]) / _DEGREE
        slopes = scale_rows(self.rises(), 1 / gaps)
        return scale_rows(slopes[1:] - slopes[:-1], 2 / (1 / gaps[1:] + 1 / gaps[:-1]))


@dataclass(frozen=True)
class Basis:
    """The features that have a slope, followed by each smooth one's spline columns."""

    linear: Array
    smooth: Array
    splines: Sequence[Spline]

    @classmethod
    def of(cls, width: int, smooth: Array, knots: Sequence[Array]) -> "Basis":
        return cls(np.delete(np.arange(width), smooth), smooth, list(map(Spline, knots)))

    def design(self, X: Matrix) -> Matrix:
        if not len(self.smooth):
            return X
        parts = [compress(X[:, self.linear])] if len(self.linear) else []
        for x, spline in zip(to_dense(X[:, self.smooth]).T, self.splines, strict=True):
            parts.append(spline.columns(x))
        return sp.csr_array(sp.hstack(parts, format="csr"))

    def places(self, feature: int) -> Array:
        """Return a feature's columns of the design."""
        if feature in self.linear:
            return np.flatnonzero(self.linear == feature)
        counts = [len(self.linear), *(each.rises().shape[1] for each in self.splines)]
        number = int(self.smooth.searchsorted(feature))
        return sum(counts[: number + 1]) + np.arange(counts[number + 1])

    def columns(self, feature: int, x: Array) -> Matrix:
        """Return those columns, at some values of the feature."""
        if feature in self.linear:
            return x[:, None]
        return self.splines[int(self.smooth.searchsorted(feature))].columns(x)

    def bends(self) -> Matrix:
        unpenalised = sp.csr_array((0, len(self.linear)))
        return sp.block_diag(
            [unpenalised, *(each.bends() for each in self.splines)], "csr"
        )

    def rises(self, direction: Array) -> Matrix:
        """Return rows that are not negative if each feature goes in its `direction`."""
        blocks = [sp.diags_array(1.0 * direction[self.linear])] * bool(len(self.linear))
        pairs = zip(direction[self.smooth], self.splines, strict=True)
        rows = sp.block_diag(
            [*blocks, *(sign * each.rises() for sign, each in pairs)], "csr"
        )
        return sp.csr_array(rows)
