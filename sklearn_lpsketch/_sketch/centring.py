"""The commonest cause of nearly dependent columns: offsets, as in dates and prices.

A column less its offset has two terms, which costs a pass far less than a combination of
all the columns.
"""

import numpy as np

from .._rows.frame import Coordinates
from .._rows.matrix import (
    Matrix,
    absolute_sums,
    column_sums,
    power_of_two,
    scale_columns,
    to_dense,
)
from .._rows.sparse_gram import Gram
from .._rows.threads import Crew
from .coordinates import Combinations, compose, find_plain_coordinates, is_clear

# A column is centred when the first explains all but one of these shares of its square.
_OFFSETS = (1e-5, 1e-2)
# With fewer columns, full combinations cost little, and separate the columns better.
_MANY_COLUMNS = 32


def find_centred_coordinates(
    matrix: Matrix, crew: Crew | None
) -> tuple[Coordinates, Gram] | None:
    """Return coordinates that subtract multiples of the first column, if that is enough.

    Their Gram matrix is returned too. The first column is usually the intercept's.
    """
    if matrix.shape[1] < _MANY_COLUMNS:
        return None
    size = power_of_two(absolute_sums(matrix))
    scaled = scale_columns(matrix, 1 / size)
    squares = absolute_sums(scaled, power=2)
    products = column_sums(scaled, to_dense(scaled[:, [0]])[:, 0])
    if not squares.all():
        return None
    shares = 1 - products**2 / (squares * squares[0])
    shares[0] = 1.0
    for limit in _OFFSETS:
        kept, offset = np.flatnonzero(shares >= limit), np.flatnonzero(shares < limit)
        vectors = Combinations.of_columns(len(size), offset).vectors
        vectors[0] = -products[offset] / squares[0]
        rest = np.maximum(np.linalg.norm(scaled @ vectors, axis=0), 1e-300)
        cancellation = 2 * np.sqrt(squares[offset]) / rest
        centred = Coordinates(kept, 1 / size[kept], vectors / size[:, None], cancellation)
        is_promising = len(offset) and is_clear(centred)
        if is_promising and (
            found := find_plain_coordinates(centred.apply(matrix), None, crew)
        ):
            return compose(centred, found[0]), found[1]
    return None
