"""The rank of X, for a lasso that never worked on all of its columns."""

from dataclasses import replace

import numpy as np

from .._rows.matrix import Matrix, is_sparse, take_columns
from .._rows.overview import Overview
from .._rows.views import as_sparse
from . import sizes
from .basis import find_plain_basis
from .fixed_effects import sparse_subspace, with_disjoint_columns
from .null_space import propose_null_space
from .settings import UNPENALISED, Sampling
from .subspace import gather_whole, sketch_subspace, subspace_of


def find_rank(data: Overview, how: Sampling) -> int:
    """A few evenly spaced rows, or columns, usually show that the rank is full."""
    rows = data.rows
    if len(rows) < rows.width:
        matrix = gather_whole(rows).block.matrix()
        some = take_columns(matrix, _spaced(rows.width, matrix.shape[0]))
        if find_plain_basis(_transposed(some), None, rows.crew):
            return int(matrix.shape[0])
        return int(matrix.shape[0] - len(propose_null_space(_transposed(matrix), 0)[0]))
    norms = None
    if sizes.are_many_and_sparse(data.probe.stored_X):
        data, norms = with_disjoint_columns(as_sparse(data), how.p)
    else:
        block = rows.gather(_spaced(len(rows), rows.width))
        block = block.take(np.flatnonzero(block.weight))
        if find_plain_basis(block.matrix(), None, rows.crew):
            return rows.width
    if len(rows) <= sizes.sparse_sketch_size(rows.width):
        subspace = subspace_of(data, gather_whole(data.rows), how.p)
    elif norms is not None:
        subspace = sparse_subspace(data, norms, how, UNPENALISED)
    else:
        subspace = sketch_subspace(data, replace(how, is_tamed=True))
    return subspace.basis.rank


def _spaced(length: int, rank: int) -> np.ndarray:
    return np.linspace(0, length - 1, min(rank + rank // 10 + 20, length)).astype(
        np.int64
    )


def _transposed(matrix: Matrix) -> Matrix:
    return matrix.T.tocsr() if is_sparse(matrix) else np.ascontiguousarray(matrix.T)
