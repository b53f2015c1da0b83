"""Dependences among a few eliminated columns, such as a unit's with too few rows.

There may be thousands. Each shows as a zero pivot, and involves only columns below that
one in the elimination tree. So those in separate subtrees can share one dense vector.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._proof.rank import violated_directions
from .._rows.matrix import NO_ROWS, Array, Matrix, column_sums, take_columns
from .._rows.sparse_gram import structured_gram
from .._solvers.sparse_cholesky import PartialFactor
from .coordinates import SEPARATED, accurate_product
from .dependences import DependenceSearch

# The most dependences on one path through the tree. Each costs a few sparse products.
_MAX_NESTED = 64
# Each refinement gains at least six digits.
_REFINEMENTS = 3
# An entry below the first share of its direction's largest is a zero. With the dropped
# column's below the second, another column is better dropped.
_SPURIOUS, _WEAK = 1e-12, 1e-3


def local_dependences(search: DependenceSearch, is_used: Array) -> tuple[Array, Matrix]:
    """Return used columns to drop, and their directions in CSR form."""
    assert search.ordering is not None
    ordering, width = search.ordering, len(is_used)
    columns = ordering.columns[: ordering.n_eliminated]
    columns = columns[is_used[columns]]
    if not len(columns):
        return NO_ROWS, sp.csr_array((width, 0))
    matrix = take_columns(search.matrix, columns)
    factor = PartialFactor(structured_gram(matrix, ordering[columns]), SEPARATED)
    dropped, directions = [NO_ROWS], [sp.csr_array((width, 0))]
    for root in _subtrees(factor):
        own, vectors = _directions(matrix, factor, root)
        is_null = ~violated_directions(matrix, vectors, search.strictness)
        vectors = sp.coo_array(vectors[:, np.flatnonzero(is_null)])
        entries = vectors.data, (columns[vectors.row], vectors.col)
        dropped.append(columns[own[is_null]])
        directions.append(sp.csr_array(entries, (width, vectors.shape[1])))
    return np.concatenate(dropped), sp.csr_array(sp.hstack(directions, "csr"))


def _subtrees(factor: PartialFactor) -> Iterator[Array]:
    """Yield each column's root, or -1, for sets of separate subtrees with zero pivots."""
    _, indices, indptr = factor.rows.arrays
    is_zero, count = np.append(factor.is_skipped, True), len(indptr) - 1
    if not is_zero[:count].any():
        return
    parent = np.full(count + 1, count)  # that last node stands above every tree
    has_parent = np.flatnonzero(np.diff(indptr))
    parent[has_parent] = indices[indptr[has_parent]]
    nearest = np.where(is_zero, np.arange(count + 1), parent)
    while not is_zero[nearest].all():
        nearest = nearest[nearest]
    above, depth = nearest[parent], np.zeros(count + 1, int)
    for node in np.flatnonzero(is_zero[:count])[::-1].tolist():
        depth[node] = depth[above[node]] + 1
    for level in range(depth.max(), max(depth.max() - _MAX_NESTED, 0), -1):
        is_inside = depth[nearest] == level
        yield np.where(is_inside, nearest, -1)[:count]
        nearest = np.where(is_inside, above[nearest], nearest)


def _directions(
    matrix: Matrix, factor: PartialFactor, root: Array
) -> tuple[Array, Matrix]:
    """Return roots, and for each what is left of it after a fit on its subtree."""
    vector = 1.0 * (root == np.arange(len(root)))
    factor.rows.backward(vector)
    for _ in range(_REFINEMENTS):
        step = column_sums(matrix, accurate_product(matrix, vector[:, None])[:, 0])
        factor.rows.forward(step)
        step *= factor.inverse_pivots * (root >= 0)
        factor.rows.backward(step)
        vector -= step
    largest = np.zeros(len(root) + 1)
    np.maximum.at(largest, root, np.abs(vector))
    is_kept = (root >= 0) & (_WEAK * largest[root] < 1)
    entries = np.flatnonzero(is_kept & (np.abs(vector) > _SPURIOUS * largest[root]))
    own, which = np.unique(root[entries], return_inverse=True)
    return own, sp.csc_array((vector[entries], (entries, which)), (len(root), len(own)))
