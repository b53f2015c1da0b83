"""Multiply the rows by a random Π: the paper's sparse and dense embeddings."""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._rows import random
from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.matrix import Array, Matrix, chunks, row_range, stack_columns, transpose
from .._rows.passes import Pass
from .._rows.rows import Rows

# Gives the bucket and the value of so many columns of Π, from a first one.
Columns = Callable[[int, int], tuple[Array, Array]]

# A truncated draw is at most the rows in a bucket over the first number, or the second.
_ROWS_PER_LIMIT, _LEAST_LIMIT = 8, 20.0
# Each block makes a sketch. Beyond the cache that costs so much that blocks are longer.
_LARGE_SKETCH = 2**22
# A thin embedding reads runs of this many rows, which any layout stores close together.
THINNING, _RUN = 16, 32


def embed(rows: Rows, p: float, size: int, seed: int, *, dense: bool = True) -> Matrix:
    """Return ΠA for the Π with one p-stable entry (±1 for p = 2) in each column.

    Rows are multiplied by ``weight**(1/p)``. With `dense` off, sparse rows are summed
    in a sparse matrix, which is slower but needs no room for the zeros.
    """
    return _embed(rows, partial(random.sparse_columns, p, size, seed), p, size, dense)


def embed_truncated(rows: Rows, p: float, size: int, seed: int) -> Array:
    """Return a dense ΠA for a Π whose entries are cheaper to draw, and are cut off.

    They have the tails of p-stable draws, up to a limit: one huge draw would hide a rare
    category from the sampler. A limit that grows with the rows in a bucket barely
    changes the common columns' sums.
    """
    limit = max(_LEAST_LIMIT, len(rows) / size / _ROWS_PER_LIMIT)
    return _embed(rows, partial(_truncated_columns, p, size, seed, limit), p, size, True)


def embed_thinly(rows: Rows, p: float, size: int, seed: int) -> Array:
    """Return the truncated embedding of one run of rows in every `THINNING`.

    It reads little of the data. Norms estimated from part of the rows are only too high,
    so a sample drawn by them still has every row that matters (Cohen and others, 2015).
    """
    limit = max(_LEAST_LIMIT, len(rows) / THINNING / size / _ROWS_PER_LIMIT)
    visit = partial(_embed_runs, p, size, seed, limit)
    return stack_columns(rows.run(Pass("embed", visit, _add_parts))) * THINNING ** (1 / p)


def _embed_runs(
    p: float, size: int, seed: int, limit: float, block: Block
) -> list[Matrix]:
    period, start = THINNING * _RUN, block.start
    runs = np.arange(start // period, (start + len(block)) // period + 1)
    rows = (runs[:, None] * period - start + np.arange(_RUN)).ravel()
    is_here = (rows >= 0) & (rows < len(block))
    columns = _truncated_columns(p, size, seed, limit, int(runs[0]) * _RUN, len(rows))
    buckets, values = (each[is_here] for each in columns)
    parts = kernels.hash_rows(block.take(rows[is_here]).parts, buckets, values, size)
    return parts if block.frame.intercept else parts[1:]


def _truncated_columns(
    p: float, size: int, seed: int, limit: float, start: int, count: int
) -> tuple[Array, Array]:
    buckets, values = kernels.heavy_tailed_columns(seed, start, count, size, limit)
    if p > 1:
        magnitude = 1.0 if p == 2 else np.abs(values, dtype=np.float32) ** (1 / p)
        np.copysign(magnitude, values, out=values)
    return buckets, values


def _embed(rows: Rows, columns: Columns, p: float, size: int, dense: bool) -> Matrix:
    entries = 2 * size * rows.width if dense else 2**24
    if dense and entries > _LARGE_SKETCH:
        entries *= 4
    visit = partial(_embed_block, columns, p, size, dense)
    parts = rows.run(Pass("embed", visit, _add_parts, least_entries=entries))
    sketch = stack_columns(parts)
    require_finite(rows, sketch)
    return sketch


def _add_parts(left: Any, right: Any) -> Any:
    return list(map(add, left, right))


def _embed_block(
    columns: Columns, p: float, size: int, dense: bool, block: Block
) -> list[Matrix]:
    """Return the block's sketch, as parts that stand side by side."""
    buckets, values = columns(block.start, len(block))
    values = block.weigh(values, 1 / p)
    if not dense:
        matrix = block.matrix()
        counts = np.diff(matrix.indptr)
        data, where = matrix.data * np.repeat(values, counts), np.repeat(buckets, counts)
        return [sp.csr_array((data, (where, matrix.indices)), (size, matrix.shape[1]))]
    parts = kernels.hash_rows(block.parts, buckets, values, size)
    if block.frame.coordinates is not None:
        return [block.lower(np.hstack(parts).T).T]
    return parts if block.frame.intercept else parts[1:]


def embed_densely(rows: Rows, p: float, size: int, seed: int) -> Array:
    """Return ΠA for the Π whose every entry is p-stable, times ``size**(-1/p)``."""
    visit = partial(_embed_block_densely, p, size, seed)
    sketch = rows.run(Pass("embed densely", visit, add))
    require_finite(rows, sketch)
    # The standard 2-stable law has variance 2.
    return sketch * (2 * size if p == 2 else size) ** (-1 / p)


def _embed_block_densely(p: float, size: int, seed: int, block: Block) -> Array:
    matrix = block.X
    sketch = np.zeros((matrix.shape[1], size))
    for part in chunks(len(block), size, least=1):
        X = row_range(matrix, part.start, part.stop)
        first = (block.start + part.start) * size
        columns = random.stable(p, seed, first, X.shape[0] * size).reshape(-1, size)
        sketch += transpose(X) @ columns
    return sketch.T


def embed_identically(rows: Rows, size: int) -> Matrix:
    """Return ΠA for the identity: each row at its own index among `size` rows."""
    block = rows.gather()
    require_finite(rows, block.X)
    if len(block) == size:
        return block.X
    where = (block.index, np.arange(len(block)))
    return sp.csr_array((np.ones(len(block)), where), (size, len(block))) @ block.X
