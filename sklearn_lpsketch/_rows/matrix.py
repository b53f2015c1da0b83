"""Operations that read the same for a dense array and a CSR matrix."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array or a scipy.sparse.csr_array

MACHINE_EPS = float(np.finfo(np.float64).eps)

# Dense temporaries hold about this many entries, so that they stay in cache.
_CHUNK_ENTRIES = 140_000


def is_sparse(matrix: Matrix) -> bool:
    return isinstance(matrix, sp.sparray)


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def compressed(
    kind: type, data: Array, indices: Array, indptr: Array, shape: tuple[int, int]
) -> Matrix:
    """Wrap CSR or CSC arrays. SciPy's constructors would scan and copy views."""
    matrix = copy(_empty(kind, shape))
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


@lru_cache(maxsize=64)
def _empty(kind: type, shape: tuple[int, int]) -> Matrix:
    matrix = kind(shape)
    matrix.indptr = None
    return matrix


def transpose(matrix: Matrix) -> Matrix:
    """Return the transpose as a view."""
    if not is_sparse(matrix):
        return matrix.T
    return compressed(
        sp.csc_array, matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1]
    )


def row_range(matrix: Matrix, start: int, stop: int) -> Matrix:
    """Return consecutive rows as a view."""
    if not is_sparse(matrix):
        return matrix[start:stop]
    if start == 0 and stop >= matrix.shape[0]:
        return matrix
    indptr = matrix.indptr[start : stop + 1]
    entries = slice(indptr[0], indptr[-1])
    shape = (len(indptr) - 1, matrix.shape[1])
    data, indices = matrix.data[entries], matrix.indices[entries]
    return compressed(sp.csr_array, data, indices, indptr - indptr[0], shape)


def take_rows(matrix: Matrix, rows: Array) -> Matrix:
    """Return a copy of some rows."""
    if isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous:
        return np.asarray(matrix).take(rows, axis=0)
    return matrix[rows]


def chunks(n_rows: int, width: int, least: int = 64) -> Iterator[slice]:
    """Split rows into ranges whose dense form, `width` columns wide, fits in cache."""
    step = max(_CHUNK_ENTRIES // max(width, 1), least)
    return (slice(start, start + step) for start in range(0, max(n_rows, 1), step))


def scale_rows(matrix: Matrix, factor: Array) -> Matrix:
    if not is_sparse(matrix):
        return matrix * factor[:, None]
    data = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return compressed(sp.csr_array, data, matrix.indices, matrix.indptr, matrix.shape)


def scale_columns(matrix: Matrix, factor: Array) -> Matrix:
    if not is_sparse(matrix):
        return matrix * factor
    data = matrix.data * factor[matrix.indices]
    return compressed(sp.csr_array, data, matrix.indices, matrix.indptr, matrix.shape)


def absolute(matrix: Matrix) -> Matrix:
    """Return absolute values. SciPy's ``abs`` would sort the caller's arrays."""
    if not is_sparse(matrix):
        return np.abs(matrix)
    data = np.abs(matrix.data)
    return compressed(sp.csr_array, data, matrix.indices, matrix.indptr, matrix.shape)


def stack_rows(parts: Sequence[Matrix]) -> Matrix:
    """Stack vertically. The result is sparse if the first part is."""
    if len(parts) == 1:
        return parts[0]
    if is_sparse(parts[0]):
        return sp.vstack([sp.csr_array(part) for part in parts], format="csr")
    return np.concatenate([to_dense(part) for part in parts])


def stack_columns(parts: Sequence[Matrix]) -> Matrix:
    """Stack horizontally. The result is sparse if any part is."""
    if any(map(is_sparse, parts)):
        return sp.hstack([_to_csr(part) for part in parts], format="csr")
    return np.hstack(parts)


def _to_csr(matrix: Matrix) -> Matrix:
    if is_sparse(matrix):
        return matrix
    n_rows, width = matrix.shape
    indices = np.tile(np.arange(width, dtype=np.int32), n_rows)
    indptr = np.arange(n_rows + 1, dtype=np.int32) * width
    return compressed(sp.csr_array, matrix.ravel(), indices, indptr, matrix.shape)


def squared_row_norms(matrix: Matrix, right: Array, offset: float = 0.0) -> Array:
    """Return the squared length of each row of ``matrix @ right``.

    `offset` is first added to the product's first column.
    """
    n_rows, width = matrix.shape[0], right.shape[1]
    squares, ones = np.empty(n_rows), np.ones(width)
    for part in chunks(n_rows, width, least=512):
        product = row_range(matrix, part.start, part.stop) @ right
        if offset:
            product[:, 0] += offset
        np.dot(np.square(product, out=product), ones, out=squares[part])
    return squares


def power_of_two(value: Array | float) -> Array:
    """Round down to a power of two, by which scaling is exact. Zero becomes 1/2."""
    return np.ldexp(1.0, np.clip(np.frexp(value)[1] - 1, -1000, 1000))
