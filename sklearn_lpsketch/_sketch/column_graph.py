"""Find which sparse columns share rows, and from that the order of their elimination."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._kernels.arguments import Array, Matrix
from .._rows import limits
from .._rows.block import Block
from .._rows.matrix import pattern_of, take_rows
from .._rows.ordering import BORDER, CORNER, THIN_BORDER, Ordering
from .._rows.overview import Overview
from .._rows.passes import Pass
from . import sizes
from .minimum_degree import MAX_EDGES, greatest_degree, minimum_degree

# A column with entries in this share of the rows is stored as dense. So are all those
# that are not eliminated, if they are fewer than this many times a row's entries in them.
_DENSE_SHARE, _NARROW_LENGTHS = 0.25, 6
# The first look at the rows takes about so many pairs of entries, and each later look so
# many times the rows. A look rules out columns, so that the next need not follow them.
_FIRST_PAIRS, _GROWTH = 5_000_000, 8
# A column that starts with more neighbours is ruled out. That makes a refusal quick.
_MOST_NEIGHBOURS = 500


def order_columns(data: Overview, count: Array, more_rows: Matrix | None) -> Ordering:
    """Return the ordering of a sparse X whose columns have so many entries each.

    Its Gram matrices will have `more_rows` added to them.
    """
    rows = data.rows
    is_sparse = count < _DENSE_SHARE * len(rows)
    nodes, limit = _after_long_rows(more_rows, is_sparse)
    lengths = kernels.multiply([pattern_of(data.probe.stored_X)], 1.0 * is_sparse)
    pairs = max(len(rows) * float(np.mean(lengths**2)), _FIRST_PAIRS)
    share = _FIRST_PAIRS / pairs / _GROWTH
    graph = _neighbours(more_rows, nodes, is_sparse)
    while (
        share < 1
        and len(count) - len(nodes) <= limits.MAX_COLUMNS
        and graph.nnz < MAX_EDGES
    ):
        share = 1.0 if 2 * _GROWTH * share > 1 else _GROWTH * share
        visit = partial(_block_neighbours, nodes, is_sparse, share)
        graph = graph + rows.run(Pass("order columns", visit, _union))
        kept = np.flatnonzero(np.diff(graph.indptr) <= limit)
        graph, nodes = graph[kept], nodes[kept]
    return _finished(graph, nodes, is_sparse, count / len(rows))


def order_in_memory(matrix: Matrix) -> Ordering | None:
    """Return the ordering of a small CSR matrix, if its columns are many and sparse."""
    if not sizes.are_many_and_sparse(matrix):
        return None
    is_sparse = np.ones(matrix.shape[1], bool)
    nodes = _after_long_rows(matrix, is_sparse)[0]
    return _finished(
        _neighbours(matrix, nodes, is_sparse), nodes, is_sparse, np.zeros(len(is_sparse))
    )


def _after_long_rows(matrix: Matrix | None, is_sparse: Array) -> tuple[Array, float]:
    """Return the columns that no long row rules out, and the greatest degree."""
    limit = min(greatest_degree(int(is_sparse.sum())), _MOST_NEIGHBOURS)
    is_open = is_sparse.copy()
    if matrix is not None:
        is_open[matrix[np.flatnonzero(np.diff(matrix.indptr) > limit)].indices] = False
    return np.flatnonzero(is_open), limit


def _finished(graph: Matrix, nodes: Array, is_sparse: Array, fill: Array) -> Ordering:
    """`fill` is the share of the rows in which each column has an entry."""
    turn = minimum_degree(graph, nodes, int(is_sparse.sum()))
    is_left = turn == CORNER
    is_narrow = np.count_nonzero(is_left) < _NARROW_LENGTHS * (fill[is_left].sum() + 1)
    turn[is_left & is_narrow] = THIN_BORDER
    turn[~is_sparse] = BORDER
    return Ordering(turn)


def _neighbours(matrix: Matrix | None, nodes: Array, is_sparse: Array) -> Matrix:
    """Return a row for each node, with itself and the sparse columns that it meets."""
    itself = sp.csr_array(sp.eye_array(len(is_sparse), dtype=bool, format="csr"))[nodes]
    if matrix is None:
        return itself
    is_entry = is_sparse[matrix.indices] & (matrix.data != 0)
    pattern = sp.csr_array(
        (is_entry, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
    )
    pattern.eliminate_zeros()
    return itself + pattern.T.tocsr()[nodes] @ pattern


def _block_neighbours(
    nodes: Array, is_sparse: Array, share: float, block: Block
) -> Matrix:
    X = block.stored_X
    if share < 1:
        X = take_rows(X, np.flatnonzero(kernels.row_uniform(0, block.index) < share))
    return _neighbours(X, nodes, is_sparse)


def _union(left: Matrix, right: Matrix) -> Matrix:
    """A graph beyond the limit will not be used, and so need not grow."""
    return left if left.nnz >= MAX_EDGES else left + right
