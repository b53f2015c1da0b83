"""Sample rows in proportion to their norms in a well-conditioned basis."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._kernels import kernels
from .._rows.block import Block, join
from .._rows.finite import require_finite
from .._rows.frame import Frame
from .._rows.matrix import NO_ROWS, Array, Matrix, scale_rows
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._rows.selection import Selection

# The first guess at a threshold is this share of an estimate that leaves out this share
# of the probe's largest rows. Too high a guess costs a pass; too low a one, little.
_GUESS_SHARE, _GUESS_TRIM = 0.7, 0.05


class InfiniteNormError(ValueError):
    """Some rows' norms overflowed, or are NaN."""


@dataclass(frozen=True)
class Sample:
    """Rows in index order, each with one over its inclusion probability.

    That probability is ``min(1, weight * norm(a @ projection)**p)`` for any row a.
    """

    block: Block
    inverse_probability: Array
    projection: Array | None = None

    @classmethod
    def whole(cls, block: Block) -> "Sample":
        """Return every row of positive weight, standing for itself."""
        if block.stored_weight is not None:
            block = block.take(np.flatnonzero(block.weight))
        return cls(block, np.ones(len(block)))

    @property
    def weight(self) -> Array:
        """The weights with which the sample stands for all the rows."""
        return self.block.weigh(self.inverse_probability)

    def embedded(self, p: float) -> Matrix:
        """Return the paper's SA."""
        matrix, weight = self.block.matrix(), self.weight
        return matrix if (weight == 1).all() else scale_rows(matrix, weight ** (1 / p))

    def seen_through(self, frame: Frame) -> "Sample":
        return Sample(self.block.seen_through(frame), self.inverse_probability)

    def including(self, block: Block) -> "Sample":
        """Return the sample with more rows, each standing for itself."""
        union = join([self.block, block])
        inverse = np.concatenate([self.inverse_probability, np.ones(len(block))])
        first = np.unique(union.index, return_index=True)[1]
        return replace(self, block=union.take(first), inverse_probability=inverse[first])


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
    usual = np.sort(importance(projection, p, probe))[
        : int(len(probe) * (1 - _GUESS_TRIM))
    ]
    guess = _GUESS_SHARE * float(usual.sum()) * len(rows) / len(probe) / size
    for least in (guess, 0.0):
        block, numbers, threshold = select_rows(rows, projection, p, least, size, seed)
        if threshold > least or least == 0:
            break
    if not (np.isfinite(numbers).all() and threshold < np.inf):
        raise InfiniteNormError(
            "X has values too large to square in float64. Rescale it."
        )
    # With a threshold of zero, every row that has any importance was taken.
    unit = max(threshold, 1e-100 * numbers[:, 1].max(initial=1.0)) ** (1 / p)
    return Sample(block, np.maximum(threshold / numbers[:, 1], 1.0), projection / unit)


def select_rows(
    rows: Rows,
    projection: Array,
    p: float,
    least: float,
    size: int,
    seed: int,
    excluded: Array = NO_ROWS,
) -> tuple[Block, Array, float]:
    """Return the rows of highest priority above `least`, as `Selection.close` does."""
    visit = partial(_sample_block, projection, p, least, size, seed, excluded)
    return rows.run(Pass("sample", visit, Selection.merge)).close(rows.crew)


def _sample_block(
    projection: Array,
    p: float,
    least: float,
    size: int,
    seed: int,
    excluded: Array,
    block: Block,
) -> Selection:
    response, lifted = block.response(None, excluded), block.lift(projection)
    picked = kernels.sample(block.parts, response, lifted, p, seed, least)
    return Selection.of(block, *picked, least, size)


def gather_whole(rows: Rows) -> Sample:
    """Let rows that are few stand for themselves."""
    block = rows.gather()
    require_finite(rows, block.X)
    return Sample.whole(block)
