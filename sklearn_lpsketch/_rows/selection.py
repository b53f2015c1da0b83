"""Keep the rows of highest priority, in bounded memory, whatever the order of merging."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .block import Block, join
from .matrix import Array
from .threads import Crew


@dataclass(frozen=True)
class _Noted:
    """Rows that stay in memory, and so need not be copied until all are known."""

    whole: Block
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Array) -> "_Noted":
        return _Noted(self.whole, self.rows[rows])


def _joined(pieces: Sequence[Any]) -> Any:
    """Stack pieces that are all blocks, or all `_Noted`."""
    if isinstance(pieces[0], Block):
        return join(pieces)
    return _Noted(pieces[0].whole, np.concatenate([piece.rows for piece in pieces]))


@dataclass(frozen=True)
class Selection:
    """The rows whose priority exceeds `threshold`, which rises to keep `limit` rows.

    Each piece comes with an array of numbers for its rows. The first is the priority.
    """

    pieces: tuple[Block | _Noted, ...]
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
        piece: Block | _Noted
        if block.whole is None:
            piece = block.take(rows)
        else:
            piece = _Noted(block.whole, rows + (block.start - block.whole.start))
        return cls((piece,), (numbers,), threshold, limit, n_offered)

    def merge(self, other: "Selection") -> "Selection":
        union = Selection(
            self.pieces + other.pieces,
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
        ends = np.cumsum([len(piece) for piece in self.pieces[:-1]], dtype=int)
        kept = [
            piece.take(mask.nonzero()[0])
            for piece, mask in zip(self.pieces, np.split(is_kept, ends), strict=True)
        ]
        return replace(
            self,
            pieces=(_joined(kept),),
            numbers=(numbers[is_kept],),
            threshold=threshold,
        )

    def gathered(self, crew: Crew | None, first: Block | None = None) -> Block:
        """Return a copy of the rows, after the `first` ones from the same data."""
        pieces: list[Any] = list(self.pieces)
        if isinstance(pieces[0], Block):
            return join(pieces if first is None else [first, *pieces])
        whole = pieces[0].whole
        if first is not None:
            pieces.insert(0, _Noted(whole, first.index - whole.start))
        return whole.take(_joined(pieces).rows, crew)

    def close(self, crew: Crew | None = None) -> tuple[Block, Array, float]:
        """Return the trimmed selection's rows, their numbers and its threshold."""
        final = self.trimmed()
        return final.gathered(crew), np.concatenate(final.numbers), final.threshold


def _next_largest(values: Array, count: int) -> float:
    """Return the largest value that is not among the `count` largest."""
    return float(np.partition(values, -count - 1)[-count - 1])
