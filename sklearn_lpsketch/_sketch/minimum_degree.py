"""Order sparse columns by minimum degree, for as long as eliminating them is cheap.

Two columns are neighbours if they share a row. Eliminating a column makes neighbours of
all of its own, and costs the square of their number, which is its degree. As in Liu's
method, each round takes many columns of low degree that are not neighbours.
"""

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._rows import limits
from .._rows.matrix import Array, Matrix
from .._rows.ordering import CORNER

# One more dense column costs less than eliminating it if it has this share of the others
# as neighbours. Up to the second number of neighbours it never does.
_DENSE_SHARE, _FEW_NEIGHBOURS = 1 / 6, 30
# A round considers the columns up to this quantile of the degrees, or within this factor
# of the least.
_LOW_SHARE, _LOW_FACTOR = 0.3, 1.5
# The most pairs of neighbours that are held at a time.
MAX_EDGES = 40_000_000


def greatest_degree(n_columns: int) -> float:
    """Return the degree beyond which one of so many columns is left to the dense part."""
    return max(_DENSE_SHARE * min(n_columns, limits.MAX_COLUMNS), _FEW_NEIGHBOURS) + 1


def minimum_degree(graph: Matrix, nodes: Array, n_columns: int) -> Array:
    """Return each column's turn. Only the `nodes` may have one.

    `graph` has a boolean row for each of them, with its neighbours and itself. Those are
    among `n_columns` of its columns.
    """
    turn, n_done = np.full(graph.shape[1], CORNER), 0
    tie_break = kernels.row_uniform(0, np.arange(graph.shape[1]))
    while len(nodes) and graph.nnz < MAX_EDGES:
        degree = np.diff(graph.indptr)
        limit = greatest_degree(n_columns - n_done)
        if degree.min() > limit:
            break
        low = max(_LOW_FACTOR * degree.min(), np.quantile(degree, _LOW_SHARE))
        is_due = _independent(
            graph, nodes, degree + tie_break[nodes], degree <= min(low, limit)
        )
        graph, rest, is_simplicial = _eliminated(graph, nodes, is_due)
        done = np.concatenate([nodes[is_due], rest[is_simplicial]])
        turn[done], n_done = n_done + np.arange(len(done)), n_done + len(done)
        nodes = rest[~is_simplicial]
        if is_simplicial.any():
            graph = _without(graph[np.flatnonzero(~is_simplicial)], turn < CORNER)
    return turn


def _independent(graph: Matrix, nodes: Array, priority: Array, is_open: Array) -> Array:
    """Return open nodes, none of them neighbours, with the least priority nearby."""
    is_chosen = np.zeros(len(nodes), bool)
    for _ in range(2):
        candidates = np.flatnonzero(is_open)
        rows, value = graph[candidates], np.full(graph.shape[1], np.inf)
        value[nodes[candidates]] = priority[candidates]
        least = (
            np.minimum.reduceat(value[rows.indices], rows.indptr[:-1])
            if len(candidates)
            else value[:0]
        )
        winners = np.flatnonzero(priority[candidates] <= least)
        is_chosen[candidates[winners]] = True
        value[rows[winners].indices] = np.inf
        is_open = value[nodes] < np.inf
    return is_chosen


def _eliminated(
    graph: Matrix, nodes: Array, is_due: Array
) -> tuple[Matrix, Array, Array]:
    """Return the other nodes' graph, those nodes, and which of them are now simplicial.

    The neighbours of such a node are all neighbours, so it can go next at no cost.
    """
    due, rest = np.flatnonzero(is_due), np.flatnonzero(~is_due)
    is_gone = np.zeros(graph.shape[1], bool)
    is_gone[nodes[due]] = True
    cliques = _without(graph[due], is_gone)
    links = cliques[:, nodes[rest]].T.tocsr()
    graph = _without(graph[rest], is_gone) + links @ cliques
    largest = np.zeros(len(rest), np.int64)
    linked = np.flatnonzero(np.diff(links.indptr))
    if len(linked):
        sizes = np.diff(cliques.indptr)[links.indices]
        largest[linked] = np.maximum.reduceat(sizes, links.indptr[linked])
    return sp.csr_array(graph), nodes[rest], np.diff(graph.indptr) == largest


def _without(graph: Matrix, is_gone: Array) -> Matrix:
    """Remove a mask of columns, in place."""
    graph.data = ~is_gone[graph.indices]
    graph.eliminate_zeros()
    return graph
