"""Multiply the rows by a random Π: the paper's sparse and dense embeddings."""

from functools import partial
from operator import add

import numpy as np
import scipy.sparse as sp

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import (
    Array,
    Matrix,
    chunks,
    compressed,
    is_sparse,
    row_range,
    stack_columns,
    transpose,
)
from .._rows.passes import Pass
from .._rows.rows import Rows
from .finite import require_finite


def embed(
    rows: Rows,
    p: float,
    size: int,
    seed: int,
    *,
    dense: bool = True,
    limit: float = np.inf,
) -> Matrix:
    """Return ΠA for the Π with one p-stable entry (±1 for p = 2) in each column.

    Rows are multiplied by ``weight**(1/p)``. With `dense` off, sparse rows are summed
    in a sparse matrix, which is slower but needs no room for the zeros. Entries of Π
    are cut off at `limit`.
    """
    visit = partial(_embed_block, p, size, seed, dense, limit)
    entries = size * rows.width if dense else 2**24
    sketch = rows.run(Pass("embed", visit, add, least_entries=entries))
    require_finite(rows, sketch)
    coordinates = rows.frame.coordinates
    return sketch if coordinates is None else coordinates.apply(sketch)


def _embed_block(
    p: float, size: int, seed: int, dense: bool, limit: float, block: Block
) -> Matrix:
    buckets, values = random.sparse_columns(p, size, seed, block.start, len(block))
    if limit < np.inf:
        np.clip(values, -limit, limit, out=values)
    values = block.weigh(values, 1 / p)
    if is_sparse(block.X):
        sketch = _hash_sparse(block.X, buckets, values, size, dense)
    else:
        sketch = _hash_dense(block.X, buckets, values, size)
    if not block.frame.intercept:
        return sketch
    return stack_columns([np.bincount(buckets, values, size)[:, None], sketch])


def _hash_dense(X: Array, buckets: Array, values: Array, size: int) -> Array:
    indptr = np.arange(len(X) + 1, dtype=np.int32)
    embedding = compressed(sp.csc_array, values, buckets, indptr, (size, len(X)))
    if X.strides[0] == X.itemsize:  # column-major: a transposed copy would cost more
        return np.array([embedding @ column for column in X.T]).T
    return embedding @ X


def _hash_sparse(
    X: Matrix, buckets: Array, values: Array, size: int, dense: bool
) -> Matrix:
    n_rows, width = X.shape
    counts = np.diff(X.indptr)
    if not dense:
        data = X.data * np.repeat(values, counts)
        where = (np.repeat(buckets, counts), X.indices)
        return sp.csr_array((data, where), shape=(size, width))
    # Move each entry to its place in the flattened sketch; one product then sums them.
    places = np.repeat(buckets.astype(X.indptr.dtype, copy=False) * width, counts)
    places += X.indices
    spread = compressed(sp.csc_array, X.data, places, X.indptr, (size * width, n_rows))
    return (spread @ values).reshape(size, width)


def embed_densely(rows: Rows, p: float, size: int, seed: int) -> Array:
    """Return ΠA for the Π whose every entry is p-stable, times ``size**(-1/p)``."""
    visit = partial(_embed_block_densely, p, size, seed)
    sketch = rows.run(Pass("embed densely", visit, add))
    require_finite(rows, sketch)
    # The standard 2-stable law has variance 2.
    return sketch * (2 * size if p == 2 else size) ** (-1 / p)


def _embed_block_densely(p: float, size: int, seed: int, block: Block) -> Array:
    sketch = np.zeros((block.X.shape[1], size))
    for part in chunks(len(block), size, least=1):
        X = row_range(block.X, part.start, part.stop)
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
