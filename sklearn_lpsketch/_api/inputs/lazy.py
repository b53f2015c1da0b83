"""Line up Dask input chunk by chunk. Imported only when the input is Dask's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.delayed import delayed

from ..._rows.chunked import Chunks, DaskStorage
from ..._rows.matrix import Array, Matrix, stack_columns
from ..._rows.memory import MemoryStorage
from .arrays import as_matrix, as_targets, as_weights, is_dask, require_same_length


def read_dask(X: Any, y: Any, sample_weight: Any, first: int) -> tuple[DaskStorage, bool]:
    """Return the rows in X's chunks, and whether `y` has one dimension."""
    width = dask_width(X)
    chunks = Chunks.of(X, _join_columns)
    if not len(chunks):
        raise ValueError("X is empty: it has 0 samples, and at least 1 is required.")
    if y is not None and not is_dask(y):
        y = as_targets(y)
    if not is_dask(sample_weight) and not np.isscalar(sample_weight):
        sample_weight = as_weights(sample_weight, len(chunks))
    targets, weights = (
        Chunks.of(a, _join_columns) if is_dask(a) else a for a in (y, sample_weight)
    )
    require_same_length(
        len(chunks), y=targets, sample_weight=None if np.isscalar(weights) else weights
    )
    loaded, start = [], 0
    for piece, length in zip(chunks.pieces, chunks.lengths, strict=True):
        if length:
            others = (_rows_of(a, start, start + length) for a in (targets, weights))
            loaded.append(delayed(_load)(piece, *others, first + start, length))
        start += length
    n_targets = 0 if y is None else 1 if y.ndim == 1 else dask_width(y)
    return DaskStorage(loaded, (len(chunks), width), n_targets), y is None or y.ndim == 1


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
    """Return the lazy array of ``function(chunk)``, which keeps each chunk's rows."""
    pieces, lengths = Chunks.split(X, _join_columns)
    apply = delayed(partial(_map_chunk, function, row_shape))
    meta = np.empty((0,) * (1 + len(row_shape)))
    parts = [
        da.from_delayed(apply(piece), (length, *row_shape), meta=meta)
        for piece, length in zip(pieces, lengths, strict=True)
    ]
    return da.concatenate(parts)


def _map_chunk(
    function: Callable[[Any], Array], row_shape: tuple[int, ...], piece: Any
) -> Array:
    return function(piece) if piece.shape[0] else np.empty((0, *row_shape))


def _join_columns(*pieces: Any) -> Matrix:
    return stack_columns([sp.csr_array(p) if sp.issparse(p) else p for p in pieces])


def _rows_of(values: Any, start: int, stop: int) -> Any:
    if isinstance(values, Chunks):
        return delayed(_concatenate)(values.between(start, stop))
    return values[start:stop] if isinstance(values, np.ndarray) else values


def _concatenate(parts: list[tuple[Any, int, int]]) -> Any:
    cut = [getattr(piece, "iloc", piece)[start:stop] for piece, start, stop in parts]
    return cut[0] if len(cut) == 1 else np.concatenate([np.asarray(part) for part in cut])


def _load(X: Any, y: Any, weight: Any, start: int, length: int) -> MemoryStorage:
    X = as_matrix(X)
    if X.shape[0] != length:
        raise ValueError(
            f"A chunk of X has {X.shape[0]:,} rows where {length:,} were expected. "
            "Chunks must be the same each time that they are computed."
        )
    y = np.empty((length, 0)) if y is None else as_targets(y).reshape(length, -1)
    return MemoryStorage(X, y, as_weights(weight, length), start)
