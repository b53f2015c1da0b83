"""The rank of X, for a lasso that never worked on all of its columns."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import lsqr

from .._kernels import kernels
from .._rows import random
from .._rows.matrix import (
    Array,
    Matrix,
    absolute_sums,
    is_sparse,
    nonzeros_per_row,
    scale_columns,
    take_columns,
    take_rows,
    transpose,
)
from .._rows.overview import Overview
from .._rows.threads import Crew
from .._rows.views import as_sparse
from . import sizes
from .coordinates import find_coordinates, find_plain_coordinates, is_unclear
from .elimination import eliminate
from .null_space import propose_null_space
from .sampling import gather_whole
from .settings import UNPENALISED, Sampling
from .sparse_columns import sparse_subspace, with_ordering
from .subspace import sketch_subspace, subspace_of

# Sparse data with up to so many entries is gathered, and most of its rank eliminated.
_GATHERED_ENTRIES = 20_000_000
# Up to so many rows or columns, a dense search costs less than rounding is worth.
_CHEAP_RANK = 500
# LSQR gets so many iterations. A normal draw is below the second number about that often.
_MAX_ITERATIONS, _SOLVED = 1_000, 1e-8


def find_rank(data: Overview, how: Sampling) -> int:
    """Return the rank of the working matrix, among the rows of positive weight."""
    rows, some_rows, norms = data.rows, data.probe.stored_X, None
    if sizes.are_many_and_sparse(some_rows):
        data = as_sparse(data)
        if len(rows) * nonzeros_per_row(some_rows) < _GATHERED_ENTRIES:
            return _sparse_rank(
                gather_whole(data.rows).block.matrix(), how.seed, rows.crew
            )
    if len(rows) < rows.width:
        return _rank_in_memory(gather_whole(data.rows).block.matrix(), rows.crew)
    if sizes.are_many_and_sparse(some_rows):
        data, norms = with_ordering(data, how.p)
    else:  # a few evenly spaced rows usually show that the rank is full
        block = rows.gather(_spaced(len(rows), rows.width))
        if find_plain_coordinates(
            block.take(np.flatnonzero(block.weight)).matrix(), None, rows.crew
        ):
            return rows.width
    if len(rows) <= sizes.sparse_sketch_size(rows.width):
        return subspace_of(data, gather_whole(data.rows), how.p).coordinates.rank
    if norms is not None:
        return sparse_subspace(data, norms, how, UNPENALISED).coordinates.rank
    return sketch_subspace(data, replace(how, is_truncated=True)).coordinates.rank


def _sparse_rank(matrix: Matrix, seed: int, crew: Crew) -> int:
    rank, rest = eliminate(matrix, may_round=False)
    if min(rest.shape) <= _CHEAP_RANK:
        return rank + _rank_in_memory(rest, crew)
    lines = transpose(_upright(rest)).tocsr()
    lines = take_rows(lines, np.unique(kernels.row_hashes([lines]), return_index=True)[1])
    if _has_independent_rows(lines, seed):
        return rank + lines.shape[0]
    more, rest = eliminate(rest, may_round=True)
    return (
        rank
        + more
        + (find_coordinates(_upright(rest), is_null=is_unclear).rank if rest.nnz else 0)
    )


def _has_independent_rows(matrix: Matrix, seed: int) -> bool:
    """They are, almost surely, if LSQR can solve for a random right side.

    A dependence would leave a residual like one normal draw.
    """
    for _ in range(2):  # even out the columns, and then the rows
        lengths = np.sqrt(absolute_sums(matrix, power=2))
        matrix = transpose(scale_columns(matrix, 1 / np.maximum(lengths, 1e-300))).tocsr()
    right = random.gaussian(seed, matrix.shape[0], 1)[:, 0]
    found = lsqr(matrix, right, atol=1e-13, btol=1e-13, iter_lim=_MAX_ITERATIONS)[0]
    return bool(np.linalg.norm(right - matrix @ found) < _SOLVED)


def _rank_in_memory(matrix: Matrix, crew: Crew) -> int:
    length, width = max(matrix.shape), min(matrix.shape)
    if not width:
        return 0
    spaced = _spaced(length, width)
    some = (
        take_rows(matrix, spaced)
        if length == matrix.shape[0]
        else take_columns(matrix, spaced)
    )
    if find_plain_coordinates(_upright(some), None, crew):
        return width
    return width - len(propose_null_space(_upright(matrix), 0)[0])


def _upright(matrix: Matrix) -> Matrix:
    """Return the matrix or its transpose, whichever has no more columns than rows."""
    if matrix.shape[0] >= matrix.shape[1]:
        return matrix
    return matrix.T.tocsr() if is_sparse(matrix) else np.ascontiguousarray(matrix.T)


def _spaced(length: int, rank: int) -> Array:
    count = min(rank + rank // 10 + 20, length)
    return np.linspace(0, length - 1, count).astype(np.int64)
