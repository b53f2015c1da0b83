"""Keep the rows of highest priority, in bounded memory, whatever the order of merging."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.block import Block, join
from .._rows.matrix import Array


@dataclass(frozen=True)
class Chosen:
    """Gathered rows, each with its score and its random priority."""

    block: Block
    score: Array
    priority: Array

    def take(self, rows: Array) -> "Chosen":
        return Chosen(self.block.take(rows), self.score[rows], self.priority[rows])


@dataclass(frozen=True)
class Selection:
    """The rows whose priority exceeds `threshold`, which rises to keep `limit` rows."""

    parts: tuple[Chosen, ...]
    threshold: float
    limit: int

    @classmethod
    def of(
        cls, block: Block, score: Array, priority: Array, threshold: float, limit: int
    ) -> "Selection":
        rows = np.flatnonzero(priority > threshold)
        if len(rows) > limit:
            threshold = _next_largest(priority[rows], limit)
            rows = rows[priority[rows] > threshold]
        chosen = Chosen(block.take(rows), score[rows], priority[rows])
        return cls((chosen,), threshold, limit)

    def extend(self, other: "Selection") -> tuple["Selection", Block | None]:
        """Return the union, and the rows that it had to let go."""
        threshold = max(self.threshold, other.threshold)
        union = Selection(self.parts + other.parts, threshold, self.limit)
        if sum(len(part.block) for part in union.parts) <= 3 * self.limit:
            return union, None
        return union.close()

    def merge(self, other: "Selection") -> "Selection":
        return self.extend(other)[0]

    def close(self) -> tuple["Selection", Block | None]:
        """Return the selection as one part within its limit, and the rows let go."""
        whole = Chosen(
            join([part.block for part in self.parts]),
            np.concatenate([part.score for part in self.parts]),
            np.concatenate([part.priority for part in self.parts]),
        )
        threshold = self.threshold
        if len(whole.block) > self.limit:
            threshold = max(threshold, _next_largest(whole.priority, self.limit))
        keep = whole.priority > threshold
        if keep.all():
            return replace(self, parts=(whole,), threshold=threshold), None
        closed = Selection((whole.take(np.flatnonzero(keep)),), threshold, self.limit)
        return closed, whole.block.take(np.flatnonzero(~keep))

    @property
    def block(self) -> Block:
        """The rows of a closed selection."""
        (part,) = self.parts
        return part.block

    def inflation(self, share: float = 1.0) -> Array:
        """Return one over each row's chance of being in this closed selection.

        A row that scores below the threshold has chance ``share * score / threshold``.
        """
        (part,) = self.parts
        is_sure = part.score > self.threshold
        return np.where(is_sure, 1.0, self.threshold / (share * part.score))


def _next_largest(values: Array, count: int) -> float:
    """Return the largest value that is not among the `count` largest."""
    return float(np.partition(values, -count - 1)[-count - 1])
