"""The same rows with some of their columns, in sparse form, or with other weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np

from .block import Block
from .frame import Frame
from .matrix import (
    Array,
    Matrix,
    as_float64,
    compress,
    is_sparse,
    stack_rows,
    take_columns,
)
from .memory import MemoryStorage
from .overview import Overview
from .passes import Pass, Result
from .rows import Rows, Storage
from .threads import Crew

# A function of X that acts on each row by itself.
Change = Callable[[Matrix], Matrix]

# Up to this many entries, which is 400 MB, data in memory is changed once and for all.
_COPIED_ENTRIES = 50_000_000


@dataclass(frozen=True)
class _ChangedStorage:
    """Changes each block as it is read."""

    source: Storage
    change: Callable[[Block], Block]
    shape: tuple[int, int]
    names: Sequence[Any] | None

    first_probe = None

    @property
    def n_targets(self) -> int:
        return self.source.n_targets

    @property
    def is_shuffled(self) -> bool:
        return self.source.is_shuffled

    def in_fixed_order(self) -> "_ChangedStorage":
        return replace(self, source=self.source.in_fixed_order())

    def run(self, job: Pass[Result], frame: Frame, crew: Crew) -> Result:
        visit = partial(_visit_changed, self.change, job.visit)
        return self.source.run(replace(job, visit=visit), frame, crew)


def as_sparse(data: Overview) -> Overview:
    """Return the data with X in CSR form."""
    if is_sparse(data.probe.stored_X):
        return data
    return _changed(data, compress, data.rows.storage.names)


def with_columns(data: Overview, columns: Array) -> Overview:
    """Return the data with only these columns of X."""
    names = data.rows.storage.names
    names = columns.tolist() if names is None else [names[j] for j in columns]
    return _changed(data, partial(take_columns, columns=columns), names)


def with_weights(rows: Rows, frame: Frame, weigh: Callable[[Block], Array]) -> Rows:
    """Return the rows with the weights that `weigh` gives each block in `frame`."""
    source, change = rows.storage, partial(_with_weights, frame, weigh)
    return replace(
        rows, storage=_ChangedStorage(source, change, source.shape, source.names)
    )


def _with_weights(frame: Frame, weigh: Callable[[Block], Array], block: Block) -> Block:
    return replace(block, stored_weight=weigh(block.seen_through(frame)))


def _with_X(change: Change, block: Block) -> Block:
    return replace(block, stored_X=change(block.stored_X))


def _changed(data: Overview, change: Change, names: Sequence[Any] | None) -> Overview:
    rows, source = data.rows, data.rows.storage
    probe = replace(data.probe, stored_X=change(data.probe.stored_X))
    shape = (len(rows), probe.stored_X.shape[1])
    storage: Storage = _ChangedStorage(source, partial(_with_X, change), shape, names)
    entries = probe.stored_X.nnz if is_sparse(probe.stored_X) else np.prod(probe.X.shape)
    if (
        isinstance(source, MemoryStorage)
        and entries / len(probe) * len(rows) < _COPIED_ENTRIES
    ):
        parts = rows.run(Pass("copy columns", partial(_copy, change), add))
        storage = replace(source, X=stack_rows(parts), names=names)
    return replace(data, rows=replace(rows, storage=storage), probe=probe)


def _copy(change: Change, block: Block) -> tuple[Matrix, ...]:
    return (as_float64(change(block.stored_X)),)


def _visit_changed(
    change: Callable[[Block], Block], visit: Callable[[Block], Result], block: Block
) -> Result:
    return visit(change(block))
