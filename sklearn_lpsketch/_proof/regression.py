"""The standardised problem that a proof is about.

The caller's coefficients, intercept first, are ``y_scale * E @ T @ z`` plus the centre of
y, for working coefficients z. T is the basis. E is the identity, except that each dropped
column is replaced by its null direction, on which the data is taken to be zero.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from .._rows.block import Block
from .._rows.frame import Basis
from .._rows.matrix import NO_ROWS, Array, Matrix, scale_rows
from .._rows.overview import Overview
from .._rows.rows import Rows
from .._solvers.design import Design
from .._solvers.stored_design import StoredDesign
from .left_out import LeftOut
from .rank import NullSpace

# Limits that keep a penalty's rows finite. A weaker penalty leaves every bound true.
_LARGEST_ENTRY, _LEAST_WEIGHT = 1e290, 1e-30
# With fewer entries than this, forming a matrix costs less than the calls that it saves.
_SMALL_DESIGN = 50_000


@dataclass(frozen=True)
class Penalty:
    """``sum(strength * abs(coef)**p) / p`` over some slopes, as rows whose target is 0.

    Row j has ``entry[j]`` in column ``columns[j]``, and ``weight * entry**p`` is the
    strength. An entry is at least its column's size, so that the row's residual is in
    the units of y.
    """

    columns: Array
    root: Array  # strength**(1/p)
    entry: Array
    weight: Array

    @classmethod
    def of(
        cls, data: Overview, alpha: Array | float, p: float, column_size: Array
    ) -> "Penalty":
        """`alpha` is one number, or one for each column of X."""
        alpha = np.broadcast_to(alpha, data.rows.storage.shape[1])
        columns = np.flatnonzero(alpha) + int(data.rows.frame.intercept)
        root = alpha[alpha > 0] ** (1 / p) * data.total_weight ** (1 / p)
        limited = np.minimum(root, _LARGEST_ENTRY)
        weight = np.clip((limited / column_size[columns]) ** p, _LEAST_WEIGHT, 1.0)
        return cls(columns, root, limited / weight ** (1 / p), weight)

    def ignores(self, null: NullSpace) -> Array:
        """Return which null directions involve no penalised column."""
        return np.diff(sp.csc_array(null.vectors[self.columns]).indptr) == 0

    def value(self, coef: Array, p: float) -> float:
        slopes = np.abs(coef[self.columns])
        return float(np.sum((slopes * self.root)[slopes > 0] ** p) / p)

    def weighted_rows(self, null: NullSpace, p: float) -> Matrix:
        """Return `matrix` with the weights folded in, as in a sketch."""
        return scale_rows(self.matrix(null), self.weight ** (1 / p))

    def matrix(self, null: NullSpace) -> Matrix:
        """Return the rows, times E."""
        count, width = len(self.columns), null.vectors.shape[0]
        rows = sp.csr_array(
            (self.entry, self.columns, np.arange(count + 1)), (count, width)
        )
        if not len(null.dropped):
            return rows
        place = sp.eye_array(width, format="csr")[null.dropped]
        return sp.csr_array(rows @ (null.vectors - place.T) @ place + rows)


class Regression:
    """The data in working coordinates, with the penalty if there is one.

    A lasso's basis and penalty may lack the columns that are `left_out`.
    """

    def __init__(
        self,
        data: Overview,
        basis: Basis,
        null: NullSpace,
        penalty: Penalty | None,
        left_out: LeftOut | None = None,
    ) -> None:
        self.data = data.reframe(basis=basis.ignoring(null.dropped))
        self.rows: Rows = self.data.rows
        self.basis, self.null, self.penalty = basis, null, penalty
        self.left_out = left_out
        self.n_penalty_rows = 0 if penalty is None else len(penalty.columns)
        self._penalty_rows = Design(
            basis.apply(penalty.matrix(null)) if penalty else np.empty((0, basis.rank)),
            self.rows.crew,
            self.rows.frame.disjoint_columns(),
        )
        self.collinear = NO_ROWS  # the columns of X that take part in a null direction
        if len(null.dropped) and not basis.ignoring(null.dropped).is_extreme:
            lengths = np.diff(null.vectors.indptr)
            columns = np.unique(null.vectors.indices[np.repeat(lengths > 1, lengths)])
            columns = columns - int(data.rows.frame.intercept)
            self.collinear = columns[columns >= 0]
        # A bound needs independent working columns, which span everything if so many.
        self.is_free = np.ones(len(null.dropped), bool)  # of each null direction
        if penalty is not None and len(null.dropped):
            self.is_free = penalty.ignores(null)
        needed = basis.width - np.count_nonzero(self.is_free)
        is_well_formed = (basis.kept[1:] > basis.kept[:-1]).all()
        if left_out is not None:
            columns = left_out.columns + int(data.rows.frame.intercept)
            needed -= len(columns)
            is_well_formed &= not np.isin(columns, basis.kept).any()
            is_well_formed &= not basis.mixed[columns].any()
        self.spans_every_direction = bool(basis.rank == needed and is_well_formed)

    def design(self, block: Block) -> tuple[Design, Array]:
        """Return a block's working rows followed by the penalty's, and their weights."""
        weight = block.weight
        if self.penalty is not None:
            weight = np.concatenate([weight, self.penalty.weight])
        design = StoredDesign(block, self._penalty_rows)
        if self.left_out is None and len(block) * design.width >= _SMALL_DESIGN:
            return design, weight
        return design.formed(), weight

    def among(self, data: Overview, columns: Array, alpha: Array) -> "Regression":
        """Return the lasso on all of `data`, if this one is on some sorted `columns`."""
        first, n_columns = int(data.rows.frame.intercept), len(alpha)
        place = np.concatenate([np.arange(first), columns + first])
        shape = (first + n_columns, len(place))
        spread = sp.csc_array(
            (np.ones(len(place)), place, np.arange(len(place) + 1)), shape
        )
        old, null, penalty = self.basis, self.null, self.penalty
        basis = replace(old, kept=place[old.kept], mixed=spread @ old.mixed)
        null = NullSpace(place[null.dropped], spread @ null.vectors)
        penalty = penalty and replace(penalty, columns=place[penalty.columns])
        if (own := self.rows.frame.disjoint) is not None:
            data = data.reframe(disjoint=np.isin(np.arange(n_columns), columns[own]))
        others = np.delete(np.arange(n_columns), columns)
        left_out = LeftOut(others, alpha[others] * data.total_weight)
        return Regression(data, basis, null, penalty, left_out)

    def penalty_residual(self, coef: Array) -> Array:
        """Return the residuals of the penalty's rows, at coefficients over `y_scale`."""
        if self.penalty is None:
            return np.zeros(0)
        return -self.penalty.entry * coef[self.penalty.columns]
