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
        return (
            union if sum(map(len, union.numbers)) <= 2 * self.limit else union.trimmed()
        )

    def trimmed(self) -> "Selection":
        """Return the selection with at most `limit` rows, all above its threshold."""
        numbers, threshold = np.concatenate(self.numbers), self.threshold
        if len(numbers) > self.limit:
            threshold = max(threshold, _next_largest(numbers[:, 0], self.limit))
        is_kept = numbers[:, 0] > threshold
        if is_kept.all():
            return replace(self, threshold=threshold)
        masks = np.split(
            is_kept, np.cumsum([len(block) for block in self.blocks[:-1]], dtype=int)
        )
        kept = [
            block.take(mask.nonzero()[0])
            for block, mask in zip(self.blocks, masks, strict=True)
        ]
        return replace(
            self, blocks=(join(kept),), numbers=(numbers[is_kept],), threshold=threshold
        )

    def close(self) -> tuple[Block, Array, float]:
        """Return the trimmed selection's rows, their numbers and its threshold."""
        final = self.trimmed()
        return join(final.blocks), np.concatenate(final.numbers), final.threshold


def _next_largest(values: Array, count: int) -> float:
    """Return the largest value that is not among the `count` largest."""
    return float(np.partition(values, -count - 1)[-count - 1])
