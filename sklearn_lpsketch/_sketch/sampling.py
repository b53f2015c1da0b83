"""Sample rows in proportion to their norms in a well-conditioned basis."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._rows import random
from .._rows.block import Block, join
from .._rows.frame import Frame
from .._rows.matrix import Array, Matrix, scale_rows
from .._rows.passes import Pass
from .._rows.rows import Rows
from .selection import Selection


@dataclass(frozen=True)
class Sample:
    """Rows in index order. Their weights times `inflation` stand for all the rows."""

    block: Block
    inflation: Array

    @classmethod
    def whole(cls, block: Block) -> "Sample":
        """Return every row of positive weight, standing for itself."""
        if block.stored_weight is not None:
            block = block.take(np.flatnonzero(block.weight))
        return cls(block, np.ones(len(block)))

    @property
    def weight(self) -> Array:
        return self.block.weigh(self.inflation)

    def embedded(self, p: float) -> Matrix:
        """Return the paper's SA."""
        return scale_rows(self.block.matrix(), self.weight ** (1 / p))

    def seen_through(self, frame: Frame) -> "Sample":
        return Sample(replace(self.block, frame=frame), self.inflation)

    def including(self, blocks: list[Block]) -> "Sample":
        """Return the sample with more rows, each standing for itself."""
        if not blocks:
            return self
        union = join([self.block, *blocks])
        inflation = np.ones(len(union))
        inflation[: len(self.block)] = self.inflation
        first = np.unique(union.index, return_index=True)[1]
        return Sample(union.take(first), inflation[first])


def importance(projection: Array, p: float, block: Block) -> Array:
    """Return each row's weight times the p-th power of its estimated norm."""
    return block.weigh(block.squared_norms(projection) ** (p / 2))


def sample_rows(
    rows: Rows, probe: Block, projection: Array, p: float, size: int, seed: int
) -> Sample:
    """Draw `size` rows by priority sampling (Duffield, Lund and Thorup).

    A row's priority is its importance over a uniform draw, and the highest are kept.
    That gives unbiased weights with no pass to sum the importances first.
    """
    # A low guess at the threshold, which only saves gathering rows that would not stay.
    guess = np.sort(importance(projection, p, probe))[: len(probe) * 19 // 20].sum()
    guess *= 0.7 * len(rows) / len(probe) / size
    for threshold in (float(guess), 0.0):
        visit = partial(_sample_block, projection, p, threshold, size, seed)
        selection = rows.run(Pass("sample", visit, Selection.merge)).close()[0]
        if selection.threshold > threshold or threshold == 0:
            break
    return Sample(selection.block, selection.inflation())


def _sample_block(
    projection: Array, p: float, threshold: float, size: int, seed: int, block: Block
) -> Selection:
    score = importance(projection, p, block)
    draws = random.uniform(seed, random.Stream.SAMPLE, block.start, len(block))
    return Selection.of(block, score, score / draws, threshold, size)
