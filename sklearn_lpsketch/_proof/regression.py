"""A statement in the working coordinates that a route has chosen.

The caller's coefficients, intercept first, are ``y_scale * E @ T @ z`` plus the centre of
y, for working coefficients z. T gives the coordinates. E is the identity, except that
each dropped column is replaced by its null direction, on which the data is taken to be
zero.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._objective.plq import PlqLoss
from .._rows.block import Block
from .._rows.frame import Coordinates
from .._rows.matrix import NO_ROWS, Array
from .._rows.ordering import Ordering
from .._rows.rows import Rows
from .._solvers.design import Design
from .._solvers.stored_design import StoredDesign
from .left_out import LeftOut
from .loose import LooseDirections
from .rank import NullSpace
from .statement import Statement
from .term_rows import TermRows

# With fewer entries than this, forming a matrix costs less than the calls that it saves.
_SMALL_DESIGN = 50_000


class Regression:
    """The data and the term in working coordinates. Nothing that it is given is trusted.

    The null space is checked on every row. A column that neither it nor the coordinates
    involve is *left out*, which only a lasso's penalty can make up for. A bound needs
    the regression to be `is_complete`.
    """

    def __init__(
        self,
        statement: Statement,
        coordinates: Coordinates,
        null: NullSpace,
        column_size: Array,
        ordering: Ordering | None = None,
    ) -> None:
        data, term = statement.data, statement.term
        self.statement, self.coordinates, self.null = statement, coordinates, null
        self.column_size = column_size  # rough, and only for choosing units
        self.data = data.reframe(
            coordinates=coordinates.ignoring(null.dropped), ordering=ordering
        )
        self.rows: Rows = self.data.rows

        self.left_out: LeftOut | None = None
        if (
            term is not None
            and coordinates.rank < coordinates.width
            and not statement.is_restricted
        ):
            is_out = _unused_columns(coordinates, null)
            self.left_out = LeftOut.among(is_out, term, data.total_weight)
            if self.left_out is not None:
                term = term.where(~term.touches(is_out))
        self.term_rows = (
            TermRows.of(term, data.total_weight, column_size) if term else None
        )
        self.n_term_rows = len(term) if term else 0
        self.has_plq = bool(term and term.n_plq)
        self._term_design = Design(
            coordinates.apply(self.term_rows.matrix(null))
            if self.term_rows
            else np.empty((0, coordinates.rank)),
            self.rows.crew,
            self.rows.frame.working_ordering(),
        )

        self.collinear = NO_ROWS  # the columns of X that take part in a null direction
        self.is_free = np.ones(len(null.dropped), bool)  # whether the term ignores each
        if len(null.dropped) and not coordinates.ignoring(null.dropped).is_extreme:
            lengths = np.diff(null.vectors.indptr)
            columns = np.unique(null.vectors.indices[np.repeat(lengths > 1, lengths)])
            columns = columns - int(data.rows.frame.intercept)
            self.collinear = columns[columns >= 0]
        self.is_loose = ~self.is_free  # whether only its inequalities do not
        if self.term_rows and len(null.dropped):
            self.is_free, self.is_loose = self.term_rows.ignores(null)
        self.is_complete = statement.is_restricted or (
            self._has_enough_columns() and null.holds_for(data.rows)
        )

    def _has_enough_columns(self) -> bool:
        """A bound needs independent working columns, which span everything if so many."""
        coordinates, n_out = (
            self.coordinates,
            len(self.left_out.columns) if self.left_out else 0,
        )
        width = self.statement.data.rows.width
        is_well_formed = (
            coordinates.width == width
            and (coordinates.kept[1:] > coordinates.kept[:-1]).all()
            and (coordinates.kept[:1] >= 0).all()
        )
        return bool(
            is_well_formed
            and coordinates.rank == width - np.count_nonzero(self.is_free) - n_out
        )

    def design(self, block: Block) -> tuple[Design, Array]:
        """Return a block's working rows followed by the term's, and their weights."""
        weight = block.weight
        if self.term_rows:
            weight = np.concatenate([weight, self.term_rows.weight])
        design = StoredDesign(block, self._term_design)
        if self.left_out is None and len(block) * design.width >= _SMALL_DESIGN:
            return design, weight
        return design.formed(), weight

    def term_residual(self, coef: Array, target: int) -> Array:
        """Return the residuals of the term's rows, as `TermRows.residual` does."""
        y_scale = self.rows.frame.y_units(target)[1]
        return self.term_rows.residual(coef, y_scale) if self.term_rows else np.zeros(0)

    def plq(self, target: int) -> PlqLoss | None:
        """Return the loss of the term's last rows, if it is not the data's."""
        y_scale = self.rows.frame.y_units(target)[1]
        return self.term_rows.plq(y_scale) if self.term_rows else None

    @cached_property
    def loose(self) -> LooseDirections | None:
        """The loose directions that have working columns of their own."""
        kept, null = self.coordinates.kept, self.null
        which = np.flatnonzero(self.is_loose & np.isin(null.dropped, kept))
        if not (self.term_rows and len(which)):
            return None
        moves = self.term_rows.moves(null)[-self.term_rows.term.n_plq :][:, which]
        return LooseDirections(moves, kept.searchsorted(null.dropped[which]))


def _unused_columns(coordinates: Coordinates, null: NullSpace) -> Array:
    is_unused: Any = ~coordinates.mixed.any(axis=1)
    is_unused[coordinates.kept] = False
    if len(null.dropped):
        is_unused[null.vectors.indices] = False
    return is_unused
