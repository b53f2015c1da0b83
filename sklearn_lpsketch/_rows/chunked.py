"""Rows held by Dask. This module is imported only when the input is Dask's.

Every pass computes the partitions afresh, and Dask does not promise that they come out
the same. So each pass also sums two checksums of the rows: one that ignores their order
within a partition, and one that does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.base import get_scheduler

from .._kernels import kernels
from .block import Block
from .frame import Frame
from .matrix import Array, take_rows
from .memory import MemoryStorage
from .overview import PROBE_ROWS, Probe, merge_probes, probe_block
from .passes import Pass, Result
from .rows import RowsMovedError
from .threads import Crew

# How many partial results one task combines.
_FAN_IN = 8


@dataclass(frozen=True)
class Source:
    """How one partition is loaded from the results of some keys of the graph."""

    load: Callable[..., MemoryStorage]
    keys: Sequence[Any]
    start: int
    length: int


class FirstLook(NamedTuple):
    """What the read that counts a partition's rows also finds."""

    probe_block: Probe
    checksums: Array


@dataclass
class DaskStorage:
    """Lazy `MemoryStorage` partitions, which run each pass as they would in memory."""

    collection: Any  # it chooses the scheduler
    graph: dict[Any, Any]
    sources: Sequence[Source]
    shape: tuple[int, int]
    n_targets: int
    names: Sequence[Any] | None
    is_shuffled: bool  # whether the order of rows is known to vary
    sorts_rows: bool = False
    first_probe: Probe | None = None
    _checksums: Array | None = field(default=None, repr=False)

    def in_fixed_order(self) -> "DaskStorage":
        """Return these rows with each partition sorted by a hash of its rows' values."""
        first = self.first_probe if self.is_shuffled else None
        return replace(self, sorts_rows=True, first_probe=first and _renumbered(first))

    def transformed(
        self, change: Callable[[MemoryStorage], MemoryStorage], width: int
    ) -> "DaskStorage":
        """Return the storage whose partitions are a function of these."""
        sources = [replace(s, load=partial(_then, s.load, change)) for s in self.sources]
        shape = (self.shape[0], width)
        return replace(
            self,
            sources=sources,
            shape=shape,
            names=None,
            first_probe=None,
            _checksums=None,
        )

    def remember(
        self, looks: Sequence[FirstLook], y: Array | None, weight: Array | None
    ) -> None:
        """Keep what the first read found. It did not see an in-memory `y` or `weight`."""
        shifted = map(_shifted, (look.probe_block for look in looks), self.sources)
        seen = reduce(merge_probes, shifted)
        seen = seen._replace(spaced=seen.spaced[:: max(len(looks) // PROBE_ROWS, 1)])
        if y is None and weight is None:
            self.first_probe = seen
            keyed = zip(looks, self.sources, strict=True)
            sums = [_keyed(look.checksums, source.start) for look, source in keyed]
            self._checksums = np.sum(sums, axis=0)
        elif seen.heaviest is None:
            self.first_probe = _completed(seen, self.shape[0], y, weight)

    def run(self, job: Pass[Result], frame: Frame, crew: Crew) -> Result:
        label = f"{job.name.replace(' ', '-')}-{uuid4().hex}"
        # As a task of its own, the job travels to each worker once.
        tasks: dict[Any, Any] = {label: (partial(_bundle, job, frame, self.sorts_rows),)}
        keys: list[Any] = []
        for source in self.sources:
            keys.append((label, 0, len(keys)))
            tasks[keys[-1]] = (
                partial(_visit, source.load, source.start, source.length),
                label,
                *source.keys,
            )
        while len(keys) > 1:
            groups = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)]
            keys = [(label, keys[0][1] + 1, k) for k in range(len(groups))]
            tasks.update(
                {
                    key: (_combine, label, *group)
                    for key, group in zip(keys, groups, strict=True)
                }
            )
        ((result, checksums),) = compute(self.collection, self.graph | tasks, keys)
        self._compare(checksums)
        return result

    def _compare(self, checksums: Array) -> None:
        if self._checksums is None:
            self._checksums = checksums
        if checksums[0] != self._checksums[0]:
            raise _changed("The values in X, y or the weights changed")
        if checksums[1] != self._checksums[1] and not self.sorts_rows:
            raise RowsMovedError(
                "The rows of a Dask partition came in another order when it was computed "
                "again, so they have no fixed positions. Call persist() on it first."
            )


def compute(collection: Any, graph: dict[Any, Any], keys: list[Any]) -> Any:
    """Return the results of these keys, from the scheduler that is in use."""
    return get_scheduler(collections=[collection])(graph, keys)


def look_at(partition: MemoryStorage, n_partitions: int) -> FirstLook:
    n_rows = partition.shape[0]
    block = Block(partition.X, partition.y, partition.weight, 0, Frame())
    stride = max(n_rows * min(n_partitions, PROBE_ROWS) // PROBE_ROWS, 1)
    return FirstLook(probe_block(stride, block), _checksums(_row_hashes(partition)))


def _shifted(seen: Probe, source: Source) -> Probe:
    def shift(block: Block) -> Block:
        return replace(block, position=block.index + source.start)

    heaviest = None if seen.heaviest is None else shift(seen.heaviest)
    return seen._replace(spaced=tuple(map(shift, seen.spaced)), heaviest=heaviest)


def _renumbered(seen: Probe) -> Probe:
    """Give the rows negative indices, as sorting will give their own to other rows."""
    spaced = tuple(replace(block, position=-1 - block.index) for block in seen.spaced)
    return seen._replace(spaced=spaced)


def _completed(
    seen: Probe, n_rows: int, y: Array | None, weight: Array | None
) -> Probe | None:
    """Add in-memory targets and weights to a probe of X alone."""
    y = np.empty((n_rows, 0)) if y is None else y
    spaced = []
    for block in seen.spaced:
        own = None if weight is None else weight[block.index]
        block = replace(block, stored_y=y[block.index], stored_weight=own)
        spaced.append(block.take(np.flatnonzero(block.weight)))
    whole = probe_block(n_rows, Block(np.zeros((n_rows, 1), bool), y, weight, 0, Frame()))
    heaviest = max((block.weight.max(initial=0) for block in spaced), default=0)
    is_usable = heaviest > 1e-20 * whole.greatest_weight
    return whole._replace(spaced=tuple(spaced), heaviest=None) if is_usable else None


def _row_hashes(partition: MemoryStorage) -> Array:
    parts = [partition.X, partition.y] if partition.n_targets else [partition.X]
    if partition.weight is not None:
        parts.append(partition.weight[:, None])
    return _mix(kernels.row_hashes(parts))


def _mix(words: Array) -> Array:
    words = (words ^ (words >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return words ^ (words >> np.uint64(29))


def _checksums(hashes: Array) -> Array:
    places = np.arange(1, 2 * len(hashes), 2, dtype=np.uint64)
    return np.array([hashes.sum(), hashes @ places])


def _keyed(checksums: Array, start: int) -> Array:
    """Tie checksums to their partition, so that those of all can be added."""
    return checksums * np.uint64(2 * start + 1)


def _changed(what: str) -> ValueError:
    return ValueError(
        f"{what} between two reads of the Dask input. A fit reads it several times, so "
        "it must come out the same each time: call persist() on it first, or save it."
    )


def _bundle(*items: Any) -> list[Any]:
    return list(items)


def _then(load: Callable[..., Any], change: Callable[[Any], Any], *results: Any) -> Any:
    return change(load(*results))


def _visit(
    load: Callable[..., MemoryStorage],
    start: int,
    length: int,
    task: list[Any],
    *results: Any,
) -> tuple[Any, Array]:
    job, frame, sorts_rows = task
    partition = load(*results)
    if partition.shape[0] != length:
        raise _changed(
            f"A partition's length changed from {length:,} to {partition.shape[0]:,}"
        )
    hashes = _row_hashes(partition)
    X, y, weight = partition.X, partition.y, partition.weight
    if sorts_rows:
        order = np.argsort(hashes)
        X, y, weight = (
            take_rows(X, order),
            y[order],
            None if weight is None else weight[order],
        )
    storage = MemoryStorage(X, y, weight, start, is_partition=True)
    with np.errstate(all="ignore"):
        result = storage.run(job, frame, Crew(1))
    return result, _keyed(_checksums(hashes), start)


def _combine(task: list[Any], *results: tuple[Any, Array]) -> tuple[Any, Array]:
    values, checksums = zip(*results, strict=True)
    with np.errstate(all="ignore"):
        return reduce(task[0].combine, values), np.sum(checksums, axis=0)
