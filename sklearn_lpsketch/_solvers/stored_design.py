"""A design that works on the stored rows, and so needs no copy of them."""

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array, Matrix, stack_rows
from .._rows.sparse_gram import Gram
from .design import Design


class StoredDesign(Design):
    """A gathered block's working rows, followed by some `more` rows."""

    def __init__(self, block: Block, more: Design) -> None:
        self._block, self._more, self._split = block, more, len(block)
        self.n_rows, self.width = len(block) + more.n_rows, more.width
        self.crew, self.ordering = more.crew, more.ordering

    @property
    def matrix(self) -> Matrix:  # type: ignore[override]
        own = self._block.matrix()
        return stack_rows([own, self._more.matrix]) if self._more.n_rows else own

    def formed(self) -> Design:
        return Design(self.matrix, self.crew, self.ordering)

    def take(self, rows: Array) -> Design:
        """Return some rows, which must be in increasing order."""
        split = rows.searchsorted(self._split)
        more = self._more.take(rows[split:] - self._split)
        return StoredDesign(self._block.take(rows[:split]), more).formed()

    def dot(self, coef: Array) -> Array:
        own = self._block.dot(coef)
        return np.concatenate([own, self._more.dot(coef)]) if self._more.n_rows else own

    def transposed_dot(self, values: Array) -> Array:
        own = self._block.transposed_dot(values[: self._split])
        if not self._more.n_rows:
            return own
        return own + self._more.transposed_dot(values[self._split :])

    def squared_norms(self, projection: Array) -> Array:
        designs = (self._block, self._more)
        return np.concatenate([design.squared_norms(projection) for design in designs])

    def gram(self, weight: Array) -> Gram:
        own = weight[: self._split]
        rows = None if own.all() else np.flatnonzero(own)
        total = self._block.gram(own if rows is None else own[rows], rows, self.crew)
        return (
            total + self._more.gram(weight[self._split :]) if self._more.n_rows else total
        )
