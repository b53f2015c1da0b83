"""Dependences among dummies: nested factors, or factors whose levels fall into islands.

There may be thousands, each among a few columns. Their coefficients are whole numbers, so
rounding a rough solution finds them exactly, and they can be checked by sparse products.
"""

import numpy as np
import scipy.sparse as sp

from .._rows.matrix import NO_ROWS, Array, Matrix, chunks
from .._rows.ordering import Ordering
from .._rows.sparse_gram import restricted, structured_gram
from .._solvers.factor import factorise
from .coordinates import split

# A coefficient this close to a whole number is tried as that number.
_NEAR_WHOLE = 1e-4


def whole_number_dependences(
    matrix: Matrix, is_used: Array, ordering: Ordering
) -> tuple[Array, Matrix]:
    """Return used columns that others determine with whole coefficients, and how.

    Each direction has 1 in its own column, and `matrix` times it is exactly zero.
    """
    width = matrix.shape[1]
    dropped, directions = [NO_ROWS], [sp.csc_array((width, 0))]
    squares, columns = structured_gram(matrix, ordering), np.flatnonzero(is_used)
    if np.isfinite(squares.diagonal()).all():
        kept, others = (columns[part] for part in split(restricted(squares, columns)))
        others = others[~ordering.is_eliminated[others]]
        factor = factorise(restricted(squares, kept)) if len(others) else None
        for part in chunks(len(others), width, least=16) if factor else ():
            assert factor is not None
            pivots = others[part]
            rough = np.zeros((width, len(pivots)))
            rough[kept] = -factor.solve(squares.dense_columns(pivots)[kept])
            rough[pivots, np.arange(len(pivots))] = 1.0
            is_whole = (np.abs(rough - rough.round()) < _NEAR_WHOLE).all(axis=0)
            dropped.append(pivots[is_whole])
            directions.append(sp.csc_array(rough[:, is_whole].round()))
    vectors = sp.hstack(directions, "csc")
    is_null = np.ones(vectors.shape[1], bool)
    if len(is_null):
        is_null[(sp.csr_array(matrix) @ vectors).nonzero()[1]] = False
    return np.concatenate(dropped)[is_null], vectors[:, np.flatnonzero(is_null)]
