"""Rows held by Dask. This module is imported only when the input is Dask's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask
import numpy as np
from dask.delayed import Delayed, delayed

from .frame import Frame
from .memory import MemoryStorage
from .passes import Pass, Result
from .threads import Crew

# How many partial results one task combines.
_FAN_IN = 4


@dataclass(frozen=True)
class Chunks:
    """Consecutive ranges of rows: a lazy piece and a length for each."""

    pieces: Sequence[Any]
    lengths: Sequence[int]

    @staticmethod
    def split(
        data: Any, join_columns: Callable[..., Any]
    ) -> tuple[list[Any], Sequence[float]]:
        """Return the pieces of a Dask collection, and their lengths or NaN."""
        if not hasattr(data, "numblocks"):
            pieces = data.to_delayed()
            return pieces, [np.nan] * len(pieces)
        grid = data.to_delayed(optimize_graph=False).reshape(data.numblocks[0], -1)
        pieces = [
            row[0] if len(row) == 1 else delayed(join_columns)(*row) for row in grid
        ]
        return pieces, data.chunks[0]

    @classmethod
    def of(cls, data: Any, join_columns: Callable[..., Any]) -> "Chunks":
        """Split Dask data. Unknown lengths cost one read of it."""
        pieces, lengths = cls.split(data, join_columns)
        if np.isnan(lengths).any():
            lengths = dask.compute(*(delayed(_length)(piece) for piece in pieces))
        return cls(pieces, [int(length) for length in lengths])

    def __len__(self) -> int:
        return sum(self.lengths)

    def between(self, start: int, stop: int) -> list[tuple[Any, int, int]]:
        """Return the pieces that hold these rows, each with its part of the range."""
        ends = np.cumsum(self.lengths)
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        return [
            (self.pieces[k], int(max(start - begin, 0)), int(stop - begin))
            for k in range(first, last + 1)
            if self.lengths[k]
            for begin in [ends[k] - self.lengths[k]]
        ]


@dataclass(frozen=True)
class DaskStorage:
    """Lazy `MemoryStorage` chunks, each of which runs a pass as it would in memory."""

    chunks: Sequence[Delayed]
    shape: tuple[int, int]
    n_targets: int

    def run(self, job: Pass[Result], frame: Frame, crew: Crew) -> Result:
        # Partials keep Dask from taking the job apart in search of collections.
        visit = delayed(partial(_visit, job, frame))
        combine = delayed(partial(_combine, job.combine))
        results = [visit(chunk) for chunk in self.chunks]
        while len(results) > 1:
            groups = range(0, len(results), _FAN_IN)
            results = [combine(*results[k : k + _FAN_IN]) for k in groups]
        return results[0].compute()


def _length(piece: Any) -> int:
    return int(piece.shape[0])


def _visit(job: Pass[Result], frame: Frame, chunk: MemoryStorage) -> Result:
    return chunk.run(job, frame, Crew(1))


def _combine(combine: Callable[[Result, Result], Result], *results: Result) -> Result:
    with np.errstate(all="ignore"):
        return reduce(combine, results)
