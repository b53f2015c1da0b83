"""Read a few of many columns again and again, from a copy where that is quicker."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._rows.block import Block
from ..._rows.matrix import (
    NO_ROWS,
    Array,
    Matrix,
    absolute,
    as_float64,
    chunks,
    column_sums,
    row_range,
    take_columns,
    to_dense,
)

# Columns are copied if they are at most this share of all, and of this many entries.
_COPIED_SHARE, _COPIED_ENTRIES = 0.4, 20_000_000
# A matrix with fewer entries is read whole.
_FEW_ENTRIES = 500_000


class ActiveColumns:
    """The working matrix of a block as stored. Column 0 may be the intercept's."""

    def __init__(self, block: Block) -> None:
        self._whole, self._first = block, int(block.frame.intercept)
        self.width = self._first + block.stored_X.shape[1]
        self._block, self._active = block, np.arange(self.width)
        self._is_final = len(block) * self.width < _FEW_ENTRIES
        self._is_active = np.full(self.width, self._is_final)
        self._lengths: Array | None = None
        self._last_read = NO_ROWS  # columns that are likely to be used next

    def _activate(self, columns: Array) -> None:
        if self._is_final or self._is_active[columns].all():
            return
        self._is_active[columns] = self._is_active[self._last_read] = True
        self._is_active[: self._first] = True
        active, self._lengths = self._is_active.nonzero()[0], None
        n_entries = len(active) * len(self._whole)
        self._is_final = (
            len(active) > _COPIED_SHARE * self.width or n_entries > _COPIED_ENTRIES
        )
        self._active = np.arange(self.width) if self._is_final else active
        self._block = self._with_columns(self._whole, self._active)

    def _with_columns(self, block: Block, columns: Array) -> Block:
        """The columns must include the intercept's, if there is one."""
        if len(columns) == self.width:
            return block
        X = take_columns(block.stored_X, columns[self._first :] - self._first)
        return replace(block, stored_X=X)

    def dot(self, coef: Array) -> Array:
        """Return ``A @ coef``."""
        if not coef[self._first :].any():
            return np.full(len(self._whole), coef[0])
        self._activate(coef.nonzero()[0])
        return self._block.dot(coef[self._active])

    def matrix(self, rows: Array, columns: Array) -> Array:
        """Return a dense copy of some sorted rows and columns."""
        self._last_read = columns
        block = self._whole if len(rows) == len(self._whole) else self._whole.take(rows)
        stored = block.stored_X
        if len(columns) < self.width:
            stored = take_columns(stored, columns[self._first :] - self._first)
        matrix = np.empty((len(rows), len(columns)))
        matrix[:, : self._first], matrix[:, self._first :] = 1.0, to_dense(stored)
        return matrix

    def row_lengths(self) -> Array:
        """Return each row's length among the active columns, once they have equal norms.

        A fit moves further at long rows, and at those that have a rare category.
        """
        if not (self._is_final or self._is_active.any()):
            return np.ones(len(self._whole))
        if self._lengths is None:
            X = self._block.stored_X
            ranges = [
                (part.start, part.stop)
                for part in chunks(len(self._block), len(self._active), least=4096)
            ]

            def squares() -> Iterator[Matrix]:
                return (absolute(as_float64(row_range(X, *each)), 2) for each in ranges)

            totals = np.sum([column_sums(part) for part in squares()], axis=0)
            inverse = 1 / np.where(totals > 0, totals, np.inf)
            lengths = np.concatenate([part @ inverse for part in squares()])
            self._lengths = np.sqrt(lengths + 1 / len(lengths))
        return self._lengths
