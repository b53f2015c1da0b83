"""Check sparse input before any compiled code, ours or SciPy's, follows its indices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._rows.matrix import Array, Matrix, compressed


def as_csr(X: Any, name: str) -> Matrix:
    """Return a well-formed CSR array. It shares the arrays of a CSR input."""
    if X.ndim != 2:
        raise ValueError(f"Expected 2D input, got {X.ndim}D input instead. Reshape it.")
    n_rows, width = X.shape
    if X.format == "coo":
        for coordinates, limit in ((X.row, n_rows), (X.col, width)):
            _require(len(coordinates) == len(X.data), name, "its arrays differ in length")
            _require_below(coordinates, limit, name)
    elif X.format == "csc":
        _require_compressed(X, width, n_rows, name)
    elif X.format == "bsr":
        _require_compressed(X, n_rows // X.blocksize[0], width // X.blocksize[1], name)
    elif X.format == "lil":
        is_paired = list(map(len, X.rows)) == list(map(len, X.data))
        _require(is_paired and len(X.rows) == n_rows, name, "its lists differ in length")
    elif X.format == "dia":
        _require(len(X.offsets) == len(X.data), name, "its arrays differ in length")
    X = X.tocsr()
    _require_compressed(X, n_rows, width, name)
    used = slice(X.indptr[-1])
    indptr = X.indptr.astype(np.result_type(X.indptr, X.indices, np.int32), copy=False)
    indices = X.indices[used].astype(indptr.dtype, copy=False)
    return compressed(sp.csr_array, X.data[used], indices, indptr, (n_rows, width))


def _require_compressed(X: Any, n_lines: int, limit: int, name: str) -> None:
    indptr, indices = X.indptr, X.indices
    is_integer = indptr.dtype.kind == indices.dtype.kind == "i"
    _require(is_integer and indices.ndim == 1, name, "its indices are not integers")
    _require(
        X.data.ndim == (3 if X.format == "bsr" else 1), name, "its data has a wrong shape"
    )
    _require(indptr.shape == (n_lines + 1,), name, "its indptr has the wrong length")
    is_ordered = indptr[0] == 0 and not (indptr[1:] < indptr[:-1]).any()
    _require(is_ordered, name, "its indptr does not rise from 0")
    is_within = indptr[-1] <= len(indices) == len(X.data)
    _require(is_within, name, "its indptr, indices and data disagree in length")
    _require_below(indices[: indptr[-1]], limit, name)


def _require_below(indices: Array, limit: int, name: str) -> None:
    _require(indices.dtype.kind == "i", name, "its indices are not integers")
    # Seen as unsigned, a negative index is a huge one.
    largest = int(indices.view(indices.dtype.str.replace("i", "u")).max(initial=0))
    is_within = largest < min(limit, 2 ** (8 * indices.itemsize - 1)) or not len(indices)
    _require(is_within, name, "an index is out of range")


def _require(condition: Any, name: str, fault: str) -> None:
    if not condition:
        raise ValueError(f"{name} is a malformed sparse matrix: {fault}.")
