"""Products with a matrix, and copies of its rows."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix, Parts, Projection

# Dense temporaries hold about this many entries, so that they stay in cache.
_CHUNK_ENTRIES = 140_000
_HIGH_BITS = np.uint64(2**64 - 2**27)  # the sign, the exponent and 26 bits of a double


def as_float64(matrix: Matrix) -> Matrix:
    """Return a CSR array or an array that BLAS can use, copied only if it must be."""
    if sp.issparse(matrix):
        if matrix.dtype == np.float64:
            return matrix
        arrays = matrix.data.astype(np.float64), matrix.indices, matrix.indptr
        return sp.csr_array(arrays, shape=matrix.shape)
    X = np.asarray(matrix, dtype=np.float64)
    is_usable = X.flags.aligned and X.itemsize in X.strides and min(X.strides) > 0
    return X if is_usable else X.copy()


def each_part(parts: Parts) -> Iterator[tuple[Matrix, slice]]:
    """Yield each part in float64, with its columns in the whole matrix."""
    first = 0
    for part in parts:
        yield as_float64(part), slice(first, first + part.shape[1])
        first += part.shape[1]


def multiply(parts: Parts, slopes: Array, offset: float = 0.0) -> Array:
    """Return ``offset + X @ slopes``."""
    return np.asarray(sum((X @ slopes[own] for X, own in each_part(parts)), offset))


def multiply_transposed(parts: Parts, values: Array) -> Array:
    """Return ``X.T @ values``."""
    return np.concatenate([X.T @ values for X, _ in each_part(parts)])


def squared_norms(parts: Parts, projection: Projection) -> Array:
    """Return the squared length of each row of ``offset + X @ slopes``."""
    offset, slopes = projection
    n_rows, step = parts[0].shape[0], max(_CHUNK_ENTRIES // slopes.shape[1], 512)
    result = np.empty(n_rows)
    for start in range(0, n_rows, step):
        rows = slice(start, start + step)
        product = multiply([part[rows] for part in parts], slopes, offset)  # type: ignore[arg-type]
        result[rows] = np.einsum("ij,ij->i", product, product)
    return result


def multiply_accurately(
    parts: Parts, offsets: Array, slopes: Array, addend: Array | None = None
) -> Array:
    """Return ``addend[:, None] + offsets + X @ slopes`` as if in twice the precision.

    This is Ogita, Rump and Oishi's Dot2. With k terms, the error is one rounding of the
    result plus about ``(k * eps)**2`` times the sum of the terms' magnitudes.
    """
    high = np.zeros((len(offsets), parts[0].shape[0]))
    if addend is not None:
        high += addend
    low = np.zeros_like(high)
    _add_exactly(np.ones(1), offsets[:, None], high, low, slice(None))
    for X, own in each_part(parts):
        if sp.issparse(X):
            counts = np.diff(X.indptr)
            for place in range(counts.max(initial=0)):  # each row's first entry, ...
                rows = np.flatnonzero(counts > place)
                entries = X.indptr[rows] + place
                factors = slopes[own][X.indices[entries]].T
                _add_exactly(X.data[entries], factors, high, low, (slice(None), rows))
        else:
            for column, factors in zip(X.T, slopes[own], strict=True):
                used = np.flatnonzero(factors)
                if len(used):
                    _add_exactly(column, factors[used, None], high, low, used)
    return (high + low).T


def _add_exactly(
    a: Array, b: Array, high: Array, low: Array, where: slice | Array | tuple
) -> None:
    """Add ``a * b`` to ``high + low``. The product's and the sum's errors go to `low`."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    product, before = a * b, high[where]
    error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    total = before + product
    taken = total - before
    low[where] += (before - (total - taken)) + (product - taken) + error
    high[where] = total


def _halves(values: Array) -> tuple[Array, Array]:
    high = (np.array(values, dtype=np.float64).view(np.uint64) & _HIGH_BITS).view(float)
    return high, values - high


def hash_rows(parts: Parts, buckets: Array, values: Array, size: int) -> list[Array]:
    """Add each row, times its value, to its bucket.

    Return these sums for a column of ones, and then for each part.
    """
    n_rows = len(values)
    embedding = sp.csc_array((values, buckets, np.arange(n_rows + 1)), (size, n_rows))
    sketches = [np.bincount(buckets, values, size)[:, None]]
    for X, _ in each_part(parts):
        if sp.issparse(X):
            counts, width = np.diff(X.indptr), X.shape[1]
            places = np.repeat(buckets.astype(np.intp) * width, counts) + X.indices
            sums = np.bincount(places, X.data * np.repeat(values, counts), size * width)
            sketches.append(sums.reshape(size, width).astype(float, copy=False))
        elif X.strides[0] == X.itemsize:  # a row-major copy would cost more
            sketches.append(np.array([embedding @ column for column in X.T]).T)
        else:
            sketches.append(embedding @ X)
    return sketches


def take_dense(matrix: Matrix, rows: Array, out: Array) -> None:
    """Copy some rows to a row-major float64 array."""
    out[...] = matrix[rows]


def take_sparse(matrix: Matrix, rows: Array) -> tuple[Array, Array, Array]:
    """Return the float64 data, the indices and the indptr of some rows."""
    taken = matrix[rows]
    return taken.data.astype(np.float64, copy=False), taken.indices, taken.indptr


def prepend_ones(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Return the same three arrays for a CSR matrix after a column of ones."""
    n_rows, width = matrix.shape
    kind = np.int32 if max(len(matrix.data) + n_rows, width + 1) < 2**31 else np.int64
    indptr = np.arange(n_rows + 1, dtype=kind)
    indptr += matrix.indptr
    is_old = np.ones(indptr[-1], bool)
    is_old[indptr[:-1]] = False
    data, indices = np.ones(indptr[-1]), np.zeros(indptr[-1], kind)
    data[is_old], indices[is_old] = matrix.data, matrix.indices + 1
    return data, indices, indptr
