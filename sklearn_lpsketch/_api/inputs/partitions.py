"""The partitions of Dask collections, as keys of one task graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._rows.matrix import Matrix, stack_columns
from .arrays import require_unmasked
from .kinds import column_names, is_table
from .sparse import as_csr

Graph = dict[Any, Any]


@dataclass(frozen=True)
class Partitions:
    """One argument: a key for each range of rows, and their lengths if known."""

    keys: Sequence[Any]
    lengths: Sequence[int] | None
    member: int | None = None  # if the keys give bundles, its place in them
    columns: Sequence[Any] | None = None

    def unpack(self, result: Any, name: str) -> Any:
        """Return this argument's partition from a key's result, its columns in order."""
        piece = result if self.member is None else result[self.member]
        if self.columns is None or not is_table(piece):
            return piece
        found = piece.columns.tolist()
        if found == self.columns:
            return piece
        if len(found) != len(self.columns) or set(found) != set(self.columns):
            raise ValueError(
                f"A partition of {name} has the columns {found}, but Dask expects "
                f"{self.columns}. Select the same columns in every partition."
            )
        return piece[self.columns]

    def without_keys(self) -> "Partitions":
        """Return what a task needs, which is small."""
        return replace(self, keys=(), lengths=None)

    def between(self, start: int, stop: int, ends: Any) -> list[tuple[Any, slice]]:
        """Return the keys that hold these rows, each with its part of the range."""
        assert self.lengths is not None
        first, last = ends.searchsorted([start, stop - 1], side="right")
        begins = {k: int(ends[k]) - self.lengths[k] for k in range(first, last + 1)}
        return [
            (self.keys[k], slice(max(start - begin, 0), stop - begin))
            for k, begin in begins.items()
            if self.lengths[k]
        ]


def split(data: Any, name: str, graph: Graph, optimise: bool = True) -> Partitions:
    """Add a collection's tasks to the graph.

    Without optimisation, work that two DataFrames share keeps its keys and is done once.
    """
    if not hasattr(data, "numblocks"):
        pieces = data.to_delayed(optimize_graph=optimise)
        graph.update(pieces[0].__dask_graph__())
        return Partitions([piece.key for piece in pieces], None, None, column_names(data))
    graph.update(data.__dask_graph__())
    keys = data.__dask_keys__()
    if data.ndim == 2 and data.numblocks[1] == 1:
        keys = [key for (key,) in keys]
    elif data.ndim == 2:
        joined = [(f"join-columns-{data.name}", k) for k in range(len(keys))]
        join = partial(_join_columns, name)
        graph.update({new: (join, *row) for new, row in zip(joined, keys, strict=True)})
        keys = joined
    return Partitions(keys, None if np.isnan(data.shape[0]) else data.chunks[0])


def split_together(frames: Sequence[Any], graph: Graph) -> list[Partitions]:
    """Split DataFrames and Series of equally many partitions, optimised as one query."""
    joint = frames[0].map_partitions(
        _bundle, *frames[1:], meta=(None, object), enforce_metadata=False,
        align_dataframes=False, transform_divisions=False,
    )  # fmt: skip
    keys = split(joint, "X", graph).keys
    return [
        Partitions(keys, None, k, column_names(frame)) for k, frame in enumerate(frames)
    ]


def upload(data: Any, lengths: Sequence[int], graph: Graph) -> Partitions:
    """Cut in-memory data to these lengths, and send it to the cluster, if any, once."""
    name, ends = f"upload-{uuid4().hex}", np.cumsum(lengths)
    rows = getattr(data, "iloc", data)
    tasks = {
        (name, k): (partial(_bundle, rows[end - length : end]),)
        for k, (length, end) in enumerate(zip(lengths, ends, strict=True))
    }
    sent = da.Array(tasks, name, ((1,) * len(tasks),), meta=np.empty(0, object))
    sent = sent.persist(optimize_graph=False)
    graph.update(sent.__dask_graph__())
    return Partitions(sent.__dask_keys__(), lengths, 0)


class _Members:
    """Partitions that belong together. Unlike a tuple, Dask does not look inside it."""

    def __init__(self, members: Sequence[Any]) -> None:
        self._members = members

    def __getitem__(self, number: int) -> Any:
        return self._members[number]


def _bundle(*members: Any) -> _Members:
    return _Members(members)


def _join_columns(name: str, *pieces: Any) -> Matrix:
    for piece in pieces:
        require_unmasked(piece, name)
    return stack_columns([as_csr(p, name) if sp.issparse(p) else p for p in pieces])
