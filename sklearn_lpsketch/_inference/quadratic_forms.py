"""Each sparse row's product with a matrix of which only some entries are known."""

import numpy as np
import scipy.sparse as sp

from .._kernels.arguments import Array, Matrix
from .._rows.matrix import chunks
from .._rows.sparse_gram import SparseGram


def quadratic_forms(symmetric: SparseGram, A: Matrix) -> Array:
    """Return ``a @ symmetric @ a`` for each row a, reading only the pairs that it has."""
    (first, border), A = symmetric.upper.shape, sp.csr_array(A)
    A = sp.csr_array((A.data, symmetric.ordering.place[A.indices], A.indptr), A.shape)
    strip = np.concatenate([symmetric.cross, symmetric.dense[:, border - first :]])
    strip[:border] *= 2
    upper = symmetric.upper.sorted_indices()
    keys = np.repeat(np.arange(border), np.diff(upper.indptr)) * first + upper.indices
    keys, values = np.append(keys, border * first), np.append(upper.data, 0.0)

    def entries(low: Array, high: Array) -> Array:
        found, is_dense = np.zeros(len(low)), low >= first
        found[is_dense] = symmetric.dense[low[is_dense] - first, high[is_dense] - first]
        own = np.flatnonzero(~is_dense & (low == high))
        found[own] = symmetric.own_diagonal[low[own]]
        pairs = np.flatnonzero(~is_dense & (low < high))
        wanted = high[pairs].astype(np.int64) * first + low[pairs]
        places = keys.searchsorted(wanted)
        found[pairs] = values[places] * (keys[places] == wanted)
        return found

    result = np.empty(A.shape[0])
    for part in chunks(len(result), strip.shape[1], least=4096):
        rows = A[part]
        result[part] = np.einsum("ij,ij->i", rows @ strip, rows[:, border:].toarray())
        rows = rows[:, :border]
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        # Each entry is paired with the one that stands `shift` places later in its row.
        left, shift = np.arange(rows.nnz), 0
        while len(left := left[left + shift < rows.indptr[row[left] + 1]]):
            one, other = rows.indices[left], rows.indices[left + shift]
            terms = rows.data[left] * rows.data[left + shift] * (2 if shift else 1)
            terms *= entries(np.minimum(one, other), np.maximum(one, other))
            result[part] += np.bincount(row[left], terms, rows.shape[0])
            shift += 1
    return result
