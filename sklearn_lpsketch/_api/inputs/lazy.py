"""Line up Dask input partition by partition. Imported only when the input is Dask's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from ..._rows.chunked import DaskStorage, FirstLook, Source, compute, look_at
from ..._rows.finite import scan_for_non_finite
from ..._rows.matrix import Array
from ..._rows.memory import MemoryStorage
from ..._rows.rows import open_rows
from .arrays import as_matrix, as_targets, as_weights, require_same_length
from .kinds import column_names, has_dense_storage, has_index, is_dask, is_table
from .pairing import History, Pairing
from .partitions import Graph, Partitions, split, split_together, upload
from .tables import SMALL_TABLE

_NAMES = ("y", "sample_weight")


@dataclass(frozen=True)
class _Loader:
    """Makes stored rows from a partition of X and the pieces of its y and weights."""

    layouts: dict[str, Partitions]
    pairings: dict[str, Pairing]
    constant_weight: Any
    has_plain_columns: bool
    # For each argument, the rows to take from each of its keys.
    cuts: dict[str, list[slice]]

    def pieces(self, results: Sequence[Any]) -> dict[str, Any]:
        remaining, found = iter(results), {}
        for name, cuts in self.cuts.items():
            parts = [
                _cut(self.layouts[name].unpack(next(remaining), name), c) for c in cuts
            ]
            found[name] = _concatenate(parts)
        return found

    def __call__(self, *results: Any) -> MemoryStorage:
        pieces = self.pieces(results)
        X = pieces.pop("X")
        require_same_length(
            X.shape[0], **{name: p.shape[0] for name, p in pieces.items()}
        )
        for name, piece in pieces.items():
            self.pairings[name].check(X, piece)
        if self.has_plain_columns and is_table(X) and X.size < SMALL_TABLE:
            values = X.to_numpy()  # far cheaper than asking pandas for the columns' types
            X = values if values.dtype.kind in "biuf" else X
        X = as_matrix(X)
        n_rows = X.shape[0]
        y = as_targets(pieces["y"]) if "y" in pieces else np.empty((n_rows, 0))
        weight = as_weights(pieces.get("sample_weight", self.constant_weight), n_rows)
        return MemoryStorage(X, y if y.ndim == 2 else y[:, None], weight)


def read_dask(X: Any, y: Any, sample_weight: Any, start: int) -> DaskStorage:
    """Return the rows in X's partitions. Unknown lengths are found by a first read."""
    constant = sample_weight if np.isscalar(sample_weight) else None
    given = zip(_NAMES, (y, None if constant is not None else sample_weight), strict=True)
    others = {name: data for name, data in given if data is not None}
    history = History.of(X)
    pairings = {name: Pairing.of(X, history, data, name) for name, data in others.items()}
    eager = {
        name: _checked(name, data) for name, data in others.items() if not is_dask(data)
    }
    graph: Graph = {}
    lazy = {"X": X} | {name: data for name, data in others.items() if name not in eager}
    partitions = _split_all(lazy, graph)
    layouts = {name: each.without_keys() for name, each in partitions.items()}
    loader = _Loader(layouts, pairings, constant, has_dense_storage(X), {})

    looks = None
    if any(each.lengths is None for each in partitions.values()):
        partitions, looks = _measure(X, graph, partitions, loader)
    lengths = partitions["X"].lengths
    assert lengths is not None
    if not sum(lengths):
        raise ValueError("X is empty: it has 0 samples, and at least 1 is required.")
    require_same_length(sum(lengths), **{name: len(data) for name, data in eager.items()})
    partitions |= {name: upload(data, lengths, graph) for name, data in eager.items()}
    require_same_length(
        sum(lengths), **{n: sum(p.lengths or ()) for n, p in partitions.items()}
    )

    layouts = {name: each.without_keys() for name, each in partitions.items()}
    sources = _sources(partitions, replace(loader, layouts=layouts), start)
    n_targets = (
        0
        if y is None
        else 1
        if np.ndim(eager.get("y", y)) == 1
        else eager.get("y", y).shape[1]
    )
    shape = (sum(lengths), dask_width(X))
    storage = DaskStorage(
        X, graph, sources, shape, n_targets, column_names(X), bool(history.shuffles)
    )
    if looks is not None and (not eager or len(lazy) == 1):
        y = as_targets(eager["y"]).reshape(shape[0], -1) if "y" in eager else None
        storage.remember(looks, y, as_weights(eager.get("sample_weight"), shape[0]))
    return storage


def _checked(name: str, data: Any) -> Any:
    """Check in-memory data now. A pandas object keeps its index, for the pairing."""
    values = as_targets(data) if name == "y" else as_weights(data, 0)
    return data if has_index(data) else values


def _split_all(lazy: dict[str, Any], graph: Graph) -> dict[str, Partitions]:
    """Split the arguments so that whatever they share is computed once."""
    frames = {name: data for name, data in lazy.items() if not hasattr(data, "numblocks")}
    found = {}
    if len(frames) > 1:
        is_shuffled = any(History.of(frame).shuffles for frame in frames.values())
        if is_shuffled or len({frame.npartitions for frame in frames.values()}) > 1:
            # The optimiser could give each argument a shuffle of its own.
            found = {
                name: split(data, name, graph, optimise=False)
                for name, data in frames.items()
            }
        else:
            found = dict(
                zip(frames, split_together(list(frames.values()), graph), strict=True)
            )
    return {
        name: found.get(name) or split(data, name, graph) for name, data in lazy.items()
    }


def _measure(
    X: Any, graph: Graph, partitions: dict[str, Partitions], loader: _Loader
) -> tuple[dict[str, Partitions], list[FirstLook] | None]:
    """Read the data to learn the lengths. If they agree, make the overview too."""
    count, label = len(partitions["X"].keys), f"look-{uuid4().hex}"
    groups = [list(partitions)]
    if any(len(each.keys) != count for each in partitions.values()):
        groups = [[name] for name, each in partitions.items() if each.lengths is None]
    tasks = {}
    for names in groups:
        whole = replace(loader, cuts={name: [slice(None)] for name in names})
        look = partial(_look, whole, count if len(names) == len(partitions) else 0)
        for k, keys in enumerate(
            zip(*(partitions[name].keys for name in names), strict=True)
        ):
            tasks[label, names[0], k] = (look, *keys)
    results = compute(X, graph | tasks, list(tasks))
    lengths: dict[str, list[int]] = {}
    for found, _ in results:
        for name, length in found.items():
            lengths.setdefault(name, []).append(length)
    measured = {
        name: replace(partitions[name], lengths=own) for name, own in lengths.items()
    }
    looks = [look for found, look in results if any(found.values())]
    return partitions | measured, None if None in looks else looks


def _look(
    loader: _Loader, count: int, *results: Any
) -> tuple[dict[str, int], FirstLook | None]:
    lengths = {
        name: int(piece.shape[0]) for name, piece in loader.pieces(results).items()
    }
    is_aligned = count and len(set(lengths.values())) == 1 and lengths["X"]
    return lengths, look_at(loader(*results), count) if is_aligned else None


def _sources(
    partitions: dict[str, Partitions], loader: _Loader, first: int
) -> list[Source]:
    ends = {name: np.cumsum(each.lengths or ()) for name, each in partitions.items()}
    main, sources = partitions["X"], []
    for k, (length, stop) in enumerate(
        zip(main.lengths or (), ends["X"].tolist(), strict=True)
    ):
        if length:
            parts = {
                name: [(each.keys[k], slice(None))]
                if each.lengths is main.lengths
                or _is_same_range(ends[name], k, length, stop)
                else each.between(stop - length, stop, ends[name])
                for name, each in partitions.items()
            }
            cuts = {name: [cut for _, cut in own] for name, own in parts.items()}
            keys = [key for own in parts.values() for key, _ in own]
            sources.append(
                Source(replace(loader, cuts=cuts), keys, first + stop - length, length)
            )
    return sources


def _is_same_range(ends: Array, k: int, length: int, stop: int) -> bool:
    return (
        k < len(ends) and ends[k] == stop and (ends[k - 1] if k else 0) == stop - length
    )


def _cut(piece: Any, rows: slice) -> Any:
    return piece if rows == slice(None) else getattr(piece, "iloc", piece)[rows]


def _concatenate(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if has_index(parts[0]):
        import pandas

        return pandas.concat(parts)
    return np.ma.concatenate(parts)  # plain concatenation would drop a mask


def dask_width(X: Any) -> int:
    if X.ndim != 2:
        raise ValueError(f"Expected 2D input, got {X.ndim}D input instead. Reshape it.")
    width = len(X.columns) if hasattr(X, "columns") else X.shape[1]
    if not width > 0:
        raise ValueError(
            f"The number of columns must be known and positive, not {width}."
        )
    return int(width)


def map_rows(function: Callable[[Any], Array], X: Any, row_shape: tuple[int, ...]) -> Any:
    """Return the lazy array of ``function(partition)``, which keeps each one's rows."""
    graph: Graph = {}
    # An unoptimised shuffle is shared with whatever else is computed from the same frame.
    partitions = split(X, "X", graph, optimise=not History.of(X).shuffles)
    apply = partial(_map_partition, function, row_shape, partitions.without_keys())
    name, rest = f"predict-{uuid4().hex}", (0,) * len(row_shape)
    graph.update(
        {(name, k, *rest): (apply, key) for k, key in enumerate(partitions.keys)}
    )
    lengths = tuple(partitions.lengths or [np.nan] * len(partitions.keys))
    chunks = (lengths, *((size,) for size in row_shape))
    return da.Array(graph, name, chunks, meta=np.empty((0, *rest)))


def _map_partition(
    function: Callable[[Any], Array],
    row_shape: tuple[int, ...],
    layout: Partitions,
    result: Any,
) -> Array:
    piece = layout.unpack(result, "X")
    return function(piece) if piece.shape[0] else np.empty((0, *row_shape))


def as_lazy_float64(X: Any) -> Any:
    """Return the same collection in float64. Partitions are checked when computed."""
    layout = Partitions((), None, None, column_names(X))
    convert = partial(_convert_partition, layout)
    if layout.columns is None:
        return X.map_blocks(convert, dtype=np.float64, meta=X._meta.astype(np.float64))
    meta = X._meta.iloc[:, :0].reindex(columns=X.columns)
    return X.map_partitions(convert, meta=meta, enforce_metadata=False)


def _convert_partition(layout: Partitions, piece: Any) -> Any:
    piece = layout.unpack(piece, "X")
    if all(piece.shape):
        storage = MemoryStorage(
            as_matrix(piece), np.empty((piece.shape[0], 0)), names=layout.columns
        )
        with open_rows(storage, 1) as rows:
            scan_for_non_finite(rows)
    return piece.astype(np.float64)
