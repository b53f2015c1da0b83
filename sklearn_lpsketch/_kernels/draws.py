"""Random draws that are a hash of a seed and a row's index.

They are cheap enough to make inside a pass, and repeat after 2**32 rows. The public Π,
which is defined in `_rows/random.py`, depends only on `buckets_and_signs`.
"""

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Parts
from .products import each_part


def _scramble(x: Array) -> Array:
    """Mix 32 bits by shifts and multiplications, with Wellons's constants."""
    x = (x ^ (x >> np.uint32(16))) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> np.uint32(15))) * np.uint32(0x846CA68B)
    return x ^ (x >> np.uint32(16))


def _row_words(seed: int, index: Array) -> Array:
    low, high = np.uint32(seed % 2**32), np.uint32(seed >> 32)
    return _scramble(_scramble(index.astype(np.uint32) + low) ^ high)


def _to_uniform(words: Array) -> Array:
    return ((words >> np.uint32(1)) + 0.5) * 2.0**-31


def row_uniform(seed: int, index: Array) -> Array:
    """Return a uniform draw, strictly between 0 and 1, for each row index."""
    return _to_uniform(_row_words(seed, index))


def heavy_tailed_columns(
    seed: int, first: int, count: int, size: int, limit: float
) -> tuple[Array, Array]:
    """Return a bucket below `size` and a value for each of these consecutive rows.

    The value is ``1/t - t`` for t uniform on (-1, 1), cut off at `limit`. That has the
    tails of a Cauchy draw, and costs one division.
    """
    words = _row_words(seed, np.arange(first, first + count))
    draws = 2 * _to_uniform(_scramble(words)) - 1
    buckets = (_to_uniform(words) * size).astype(np.int32)
    return buckets, np.clip(1 / draws - draws, -limit, limit)


def buckets_and_signs(words: Array, size: int) -> tuple[Array, Array]:
    """Turn each word's high half into a bucket below `size`, and its last bit into ±1."""
    buckets = (words >> np.uint64(32)) * np.uint64(size) >> np.uint64(32)
    return buckets.astype(np.int32), 1.0 - 2.0 * (words.view(np.int64) & 1)


def row_hashes(parts: Parts) -> Array:
    """Return 64 bits for each row that depend on its values, and not on their storage."""
    total = np.zeros(parts[0].shape[0], np.uint64)
    for X, own in each_part(parts):
        if sp.issparse(X):
            hashes = _entry_hashes(X.data, X.indices + own.start)
            sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes)])
            total += np.diff(sums[X.indptr])
        else:
            total += _entry_hashes(X, np.arange(own.start, own.stop)).sum(axis=1)
    return total


def _entry_hashes(values: Array, columns: Array) -> Array:
    bits = (values + 0.0).view(np.uint64)  # makes -0 into 0, whose hash is 0
    odd = (2 * columns.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * odd
    return bits ^ (bits >> np.uint64(29))
