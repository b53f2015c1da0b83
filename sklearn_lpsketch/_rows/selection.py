"""Keep the rows of highest priority, in bounded memory, whatever the order of merging."""

from dataclasses import dataclass, replace

import numpy as np

from .block import Block, join
from .matrix import Array


@dataclass(frozen=True)
class Selection:
    """The rows whose priority exceeds `threshold`, which rises to keep `limit` rows.

    Each block comes with an array of numbers for its rows. The first is the priority.
    """

    blocks: tuple[Block, ...]
    numbers: tuple[Array, ...]
    threshold: float
    limit: int
    n_offered: int  # how many rows were above the first threshold

    @classmethod
    def of(
        cls, block: Block, rows: Array, numbers: Array, threshold: float, limit: int
    ) -> "Selection":
        """Select among `rows`, which are all that exceed `threshold` in this block."""
        n_offered = len(rows)
        if n_offered > limit:
            threshold = _next_largest(numbers[:, 0], limit)
            is_kept = numbers[:, 0] > threshold
            rows, numbers = rows[is_kept], numbers[is_kept]
        return cls((block.take(rows),), (numbers,), threshold, limit, n_offered)

    def merge(self, other: "Selection") -> "Selection":
        union = Selection(
            self.blocks + other.blocks,
            self.numbers + other.numbers,
            max(self.threshold, other.threshold),
            self.limit,
            self.n_offered + other.n_offered,
        )
        if sum(map(len, union.numbers)) <= 2 * self.limit:
            return union
        block, numbers, threshold = union.close()
        return replace(union, blocks=(block,), numbers=(numbers,), threshold=threshold)

    def close(self) -> tuple[Block, Array, float]:
        """Return at most `limit` rows, their numbers and the threshold they exceed."""
        block, numbers = join(self.blocks), np.concatenate(self.numbers)
        threshold = self.threshold
        if len(block) > self.limit:
            threshold = max(threshold, _next_largest(numbers[:, 0], self.limit))
        rows = np.flatnonzero(numbers[:, 0] > threshold)
        if len(rows) < len(block):
            block, numbers = block.take(rows), numbers[rows]
        return block, numbers, threshold


def _next_largest(values: Array, count: int) -> float:
    """Return the largest value that is not among the `count` largest."""
    return float(np.partition(values, -count - 1)[-count - 1])
