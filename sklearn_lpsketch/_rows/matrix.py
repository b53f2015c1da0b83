"""Operations that read the same for a dense array and a CSR matrix."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels, products
from .._kernels.arguments import Array as Array
from .._kernels.arguments import Columns
from .._kernels.arguments import Matrix as Matrix
from .threads import Crew

NO_ROWS = np.zeros(0, np.int64)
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
    matrix: Any = object.__new__(kind)
    vars(matrix).update(_blank(kind), _shape=shape, data=data, indices=indices)
    matrix.indptr = indptr
    return matrix


@lru_cache
def _blank(kind: type) -> dict[str, Any]:
    return vars(kind((1, 1)))


def as_float64(matrix: Matrix) -> Matrix:
    """Return a CSR array or an array that BLAS can use, copied only if it must be."""
    return products.as_float64(matrix)


def compress(matrix: Matrix) -> Matrix:
    """Return a float64 CSR array. SciPy's own conversion sorts, which takes longer."""
    if is_sparse(matrix):
        return as_float64(matrix)
    matrix = np.asarray(matrix)
    present = matrix != 0
    places = np.flatnonzero(present)
    kind = _index_type(max(len(places), matrix.shape[1]))
    indptr = places.searchsorted(np.arange(len(matrix) + 1) * matrix.shape[1])
    rows, columns = np.divmod(places, matrix.shape[1])
    arrays = matrix[rows, columns].astype(np.float64), columns.astype(kind)
    return sp.csr_array((*arrays, indptr.astype(kind)), shape=matrix.shape)


def compact(matrix: Matrix) -> Matrix:
    """Return the matrix in CSR form if it is mostly zeros."""
    n_rows, width = matrix.shape
    return compress(matrix) if 4 * count_nonzeros(matrix) < n_rows * width else matrix


def take_columns(matrix: Matrix, columns: Array) -> Matrix:
    """Return some columns, as a copy unless they are stored apart."""
    if isinstance(matrix, Columns):
        return Columns([matrix.columns[j] for j in columns])
    if is_sparse(matrix) or matrix.flags.f_contiguous:
        return matrix[:, columns]
    return matrix.take(columns, axis=1)


def count_nonzeros(matrix: Matrix) -> int:
    """Count values, not stored entries, so that the count does not depend on storage."""
    return int(np.count_nonzero(matrix.data if is_sparse(matrix) else matrix))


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


def take_rows(matrix: Matrix, rows: Array, crew: Crew | None = None) -> Matrix:
    """Return a float64 copy of some rows."""
    shape = (len(rows), matrix.shape[1])
    if is_sparse(matrix):
        return compressed(sp.csr_array, *kernels.take_sparse(matrix, rows), shape)
    result = np.empty(shape)

    def fill(part: slice) -> None:
        source, own = matrix, rows[part]
        if isinstance(source, Columns):  # some columns may be filled in only when read
            source, own = source[own], np.arange(len(own))
        kernels.take_dense(source, own, result[part])

    if crew is None or result.size < 2 * _CHUNK_ENTRIES:
        fill(slice(None))
    else:
        list(crew.map(fill, chunks(shape[0], shape[1])))
    return result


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
    data = np.empty(len(matrix.data))
    for part in chunks(len(data), 1):  # `take` would widen all the indices at once
        np.multiply(matrix.data[part], factor.take(matrix.indices[part]), out=data[part])
    return compressed(sp.csr_array, data, matrix.indices, matrix.indptr, matrix.shape)


def absolute(matrix: Matrix, power: float = 1) -> Matrix:
    """Return ``abs(entry)**power``. SciPy's own functions would sort shared arrays."""
    entries = np.abs(matrix.data if is_sparse(matrix) else matrix)
    if power != 1:
        entries **= power
    if not is_sparse(matrix):
        return entries
    return compressed(sp.csr_array, entries, matrix.indices, matrix.indptr, matrix.shape)


def stack_rows(parts: Sequence[Matrix]) -> Matrix:
    """Stack vertically. The result is sparse if the first part is."""
    if len(parts) == 1:
        return parts[0]
    if not is_sparse(parts[0]):
        return np.concatenate([to_dense(part) for part in parts])
    parts = [part if is_sparse(part) else sp.csr_array(part) for part in parts]
    data = np.concatenate([part.data for part in parts])
    kind = _index_type(max(len(data), parts[0].shape[1]))
    indices = np.concatenate([part.indices for part in parts], dtype=kind)
    starts = np.cumsum([0, *(len(part.data) for part in parts)], dtype=kind)
    ends = [part.indptr[1:] + starts[k : k + 1] for k, part in enumerate(parts)]
    indptr = np.concatenate([starts[:1], *ends], dtype=kind)
    return compressed(
        sp.csr_array, data, indices, indptr, (len(indptr) - 1, parts[0].shape[1])
    )


def _index_type(largest: int) -> np.dtype[Any]:
    return np.dtype(np.int32 if largest < 2**31 else np.int64)


def with_ones(matrix: Matrix) -> Matrix:
    """Return a copy with a first column of ones."""
    n_rows, width = matrix.shape
    if not is_sparse(matrix):
        result = np.empty((n_rows, width + 1))
        result[:, 0], result[:, 1:] = 1.0, matrix
        return result
    return compressed(sp.csr_array, *kernels.prepend_ones(matrix), (n_rows, width + 1))


def stack_columns(parts: Sequence[Matrix]) -> Matrix:
    """Stack horizontally. The result is sparse if any part is."""
    if len(parts) == 1:
        return parts[0]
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


def squared_row_norms(matrix: Matrix, right: Array) -> Array:
    """Return the squared length of each row of ``matrix @ right``."""
    if is_sparse(matrix) or right.shape[1] <= 8:
        return kernels.squared_norms([matrix], (0.0, right))
    return products.squared_norms([matrix], (0.0, right))  # BLAS is faster


def column_sums(matrix: Matrix, weight: Array | None = None) -> Array:
    """Return ``matrix.T @ weight``, or the plain sums."""
    weight = np.ones(matrix.shape[0]) if weight is None else weight
    return kernels.multiply_transposed([matrix], weight)


def absolute_sums(matrix: Matrix, weight: Array | None = None, power: float = 1) -> Array:
    """Return the `column_sums` of ``abs(matrix)**power``, with no copy of it all."""
    n_rows, width = matrix.shape
    length = len(matrix.data) // max(n_rows, 1) if is_sparse(matrix) else width
    total = np.zeros(width)
    for part in chunks(n_rows, length, least=4 * width // max(length, 1)):
        rows = absolute(row_range(matrix, part.start, part.stop), power)
        total += column_sums(rows, None if weight is None else weight[part])
    return total


def power_of_two(value: Array | float) -> Array:
    """Round down to a power of two, by which scaling is exact. Zero becomes 1/2."""
    exponent = np.frexp(value)[1] - 1
    return np.ldexp(1.0, np.minimum(np.maximum(exponent, -1000), 1000))


def entries_per_row(rows: Matrix) -> float:
    return max(rows.nnz / max(rows.shape[0], 1), 1) if is_sparse(rows) else rows.shape[1]


def nonzeros_per_row(rows: Matrix) -> float:
    return count_nonzeros(rows) / max(rows.shape[0], 1)


def pattern_of(matrix: Matrix, dtype: type = np.float32) -> Matrix:
    """Return a CSR matrix with 1 in place of each nonzero."""
    ones = (matrix.data != 0).astype(dtype)
    return compressed(sp.csr_array, ones, matrix.indices, matrix.indptr, matrix.shape)
