"""The order in which a sparse matrix's columns are eliminated from its Gram matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .matrix import Array

# The turns of the columns that are left to a dense factorisation. Those of the border are
# dense in a Gram matrix, as the intercept is. Its thin ones are mostly zeros in X.
CORNER, THIN_BORDER, BORDER = 2**40, 2**40 + 1, 2**40 + 2


@dataclass(frozen=True)
class Ordering:
    """Each column's `turn`. Any order gives the same results, but not as quickly."""

    turn: Array

    def __len__(self) -> int:
        return len(self.turn)

    def __getitem__(self, columns: Array) -> "Ordering":
        return Ordering(self.turn[columns])

    def between(self, n_before: int, n_after: int) -> "Ordering":
        """Return the ordering with dense columns on either side."""
        return Ordering(np.pad(self.turn, (n_before, n_after), constant_values=BORDER))

    @cached_property
    def with_intercept(self) -> "Ordering":
        return self.between(1, 0)

    @property
    def is_eliminated(self) -> Array:
        return self.turn < CORNER

    @cached_property
    def columns(self) -> Array:
        """The eliminated columns in their turns, then the corner's, then the border's."""
        return np.argsort(self.turn, kind="stable")

    @cached_property
    def place(self) -> Array:
        """Where each column stands among those."""
        place = np.empty(len(self), np.int32)
        place[self.columns] = np.arange(len(self))
        return place

    @cached_property
    def n_eliminated(self) -> int:
        return int(np.count_nonzero(self.is_eliminated))

    @cached_property
    def n_sparse(self) -> int:
        """How many columns are not the border's."""
        return int(np.count_nonzero(self.turn <= CORNER))

    @cached_property
    def n_thin(self) -> int:
        return int(np.count_nonzero(self.turn == THIN_BORDER))

    @property
    def n_dense(self) -> int:
        """How many columns the dense factorisation has."""
        return len(self) - self.n_eliminated
