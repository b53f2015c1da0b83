"""Rows held in arrays of this process, memory maps included."""

import math
import mmap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._kernels import NAME
from .blas import BLAS
from .block import Block
from .frame import Frame
from .matrix import Array, Matrix, is_sparse
from .passes import Pass, Result
from .threads import Crew

# Large enough that threads seldom wait for the interpreter lock, small enough that a
# block's temporaries are a few megabytes.
_BLOCK_ENTRIES = 2**21
_BLOCK_ROWS = 2**16 if NAME == "numpy" else 2**17


@dataclass(frozen=True)
class MemoryStorage:
    """X as an array, a CSR matrix or `Columns`, with its targets and weights."""

    X: Matrix
    y: Array
    weight: Array | None = None
    start: int = 0
    names: Sequence[Any] | None = None
    is_partition: bool = False  # whether the arrays are let go after each pass

    first_probe = None
    is_shuffled = False

    def in_fixed_order(self) -> "MemoryStorage":
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return (self.X.shape[0], self.X.shape[1])

    @property
    def n_targets(self) -> int:
        return self.y.shape[1]

    def run(self, job: Pass[Result], frame: Frame, crew: Crew) -> Result:
        whole = self.block(frame)
        # A second visit to scattered rows of a memory map may have to go to the disk.
        stays = not self.is_partition and not _is_mapped(self.X)

        def visit(rows: slice) -> Result:
            return job.visit(whole.view(rows.start, rows.stop, stays))

        ranges = list(self._ranges(job.least_entries))
        if len(ranges) == 1:
            with np.errstate(all="ignore"):
                return visit(ranges[0])
        with BLAS.single_threaded():
            return reduce(job.combine, crew.map(visit, ranges))

    def block(self, frame: Frame) -> Block:
        """Return all the rows, without copying them."""
        return Block(self.X, self.y, self.weight, self.start, frame)

    def _ranges(self, least_entries: int) -> Iterator[slice]:
        n_rows, width = self.shape
        per_row = max(len(self.X.data) / n_rows if is_sparse(self.X) else width, 1)
        step = max(min(_BLOCK_ENTRIES / per_row, _BLOCK_ROWS), least_entries / per_row, 1)
        count = math.ceil(n_rows / step)
        count += count % 2 if count > 1 else 0  # keeps two threads equally busy
        step = -(-n_rows // count)
        return (slice(start, start + step) for start in range(0, n_rows, step))


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
