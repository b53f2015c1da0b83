"""Keep nearly dependent columns out of a sparse elimination, which cannot pivot.

A run of small pivots can hide a dependence, as in a spline with more knots than values.
The dense part's pivoted Cholesky factorisation reveals it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._kernels.arguments import Matrix
from .._rows import limits
from .._rows.matrix import take_columns
from .._rows.ordering import CORNER, Ordering
from .._rows.sparse_gram import restricted, structured_gram
from .._solvers.factor import factorise
from .._solvers.sparse_cholesky import PartialFactor

# No column may be explained by the others to within this share of its square.
_LEAST_SHARE = 1e-7


def steadied(ordering: Ordering, matrix: Matrix, least_pivot: float) -> Ordering:
    """Move to the corner any group of columns that is ill conditioned, if there is room.

    Columns whose pivots are below a share `least_pivot` do not count.
    """
    columns = ordering.columns[: ordering.n_eliminated]
    if not len(columns):
        return ordering
    squares = structured_gram(take_columns(matrix, columns), ordering[columns])
    if not squares.upper.nnz:
        return ordering
    kept = np.flatnonzero(~PartialFactor(squares, least_pivot).is_skipped)
    factor = factorise(restricted(squares, kept))
    unsteady = kept[~(factor.inverse_diagonal() * factor.diagonal < 1 / _LEAST_SHARE)]
    group = connected_components(sp.csr_array(squares.upper), directed=False)[1]
    moved = columns[np.isin(group, group[unsteady])]
    if not len(moved) or ordering.n_dense + len(moved) > limits.MAX_COLUMNS:
        return ordering
    turn = ordering.turn.copy()
    turn[moved] = CORNER
    return Ordering(turn)
