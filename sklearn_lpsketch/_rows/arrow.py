"""Gram matrices of *disjoint* columns, which share no row, beside some others.

One factor's dummies are disjoint. Their block of the Gram matrix is diagonal, so with
them first the matrix looks like an arrow, and nothing need grow with the square of their
number.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import call, iadd
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .gram import gram, minus_gram
from .matrix import (
    Array,
    Matrix,
    compressed,
    is_sparse,
    row_range,
    scale_columns,
    scale_rows,
    to_dense,
)
from .threads import Crew

# Threads share the work from this many entries, and this many for each of the corner's.
_SHARED_ENTRIES, _CORNER_ENTRIES = 50_000, 4
# Up to this many times a row's entries, the other columns are best handled as dense.
_NARROW_LENGTHS = 6


@dataclass(frozen=True)
class Arrow:
    """``[[diag(diagonal_block), cross], [cross.T, corner]]``, in any column order."""

    disjoint: Array  # which columns belong to the diagonal block
    diagonal_block: Array
    cross: Matrix
    corner: Array

    __array_ufunc__ = None  # so that a NumPy number times this comes here

    def __len__(self) -> int:
        return len(self.disjoint)

    def __add__(self, other: "Arrow") -> "Arrow":
        cross = self.cross + other.cross
        return Arrow(
            self.disjoint,
            self.diagonal_block + other.diagonal_block,
            cross,
            self.corner + other.corner,
        )

    def __rmul__(self, factor: float) -> "Arrow":
        parts = factor * self.diagonal_block, factor * self.cross, factor * self.corner
        return Arrow(self.disjoint, *parts)

    def __matmul__(self, right: Array) -> Array:
        own, others = right[self.disjoint], right[~self.disjoint]
        return self.merged(
            (own.T * self.diagonal_block).T + self.cross @ others,
            self.cross.T @ own + self.corner @ others,
        )

    def merged(self, of_disjoint: Array, of_others: Array) -> Array:
        """Return values for all columns, in their own order."""
        values = np.empty((len(self), *of_others.shape[1:]))
        values[self.disjoint], values[~self.disjoint] = of_disjoint, of_others
        return values

    def diagonal(self) -> Array:
        return self.merged(self.diagonal_block, self.corner.diagonal())

    def other_columns(self, columns: Array) -> Array:
        """Return some columns that are not disjoint, as an array."""
        places = (np.cumsum(~self.disjoint) - 1)[columns]
        return self.merged(to_dense(self.cross[:, places]), self.corner[:, places])

    def schur_complement(self, crew: Crew | None = None) -> Array:
        """Return ``corner - cross.T @ diag(1 / diagonal_block) @ cross``, less zeros."""
        if not self.cross.size:
            return self.corner.copy()
        inverse = 1 / np.where(self.diagonal_block > 0, self.diagonal_block, np.inf)
        return minus_gram(self.corner, self.cross, inverse, crew)


Gram: TypeAlias = Any  # an Array or an Arrow


def structured_gram(
    matrix: Matrix,
    disjoint: Array | None,
    weight: Array | None = None,
    rows: Array | None = None,
    intercept: bool = False,
    crew: Crew | None = None,
) -> Gram:
    """Return `gram`, as an `Arrow` if there is a mask of `disjoint` columns.

    The mask counts the intercept's column. That they are disjoint is checked.
    """
    if disjoint is None:
        return gram(matrix, weight, rows, intercept, crew)
    if not is_sparse(matrix):
        matrix = sp.csr_array(matrix)
    if weight is None:
        weight = np.ones(matrix.shape[0] if rows is None else len(rows))
    place = np.where(disjoint, -np.cumsum(disjoint), np.cumsum(~disjoint) - 1)
    n_others = len(disjoint) - np.count_nonzero(disjoint)
    entries = len(matrix.data) * len(weight) / max(matrix.shape[0], 1)
    run = crew.map if crew is not None and entries > _SHARED_ENTRIES else map

    def jobs(kernel: Any, count: int) -> Iterator[Any]:
        step = max(-(-len(weight) // count), 1)
        for start in range(0, max(len(weight), 1), step):
            part = slice(start, start + step)
            own = row_range(matrix, start, part.stop) if rows is None else matrix
            chosen = None if rows is None else rows[part]
            yield partial(kernel, own, place, weight[part], chosen, intercept)

    length = entries / max(len(weight), 1) + intercept
    cross_entries = n_others * (len(disjoint) - n_others)
    if n_others < _NARROW_LENGTHS * length and cross_entries < _NARROW_LENGTHS * entries:
        count = 2 if entries > _SHARED_ENTRIES + cross_entries else 1
        shares = zip(*run(call, jobs(kernels.narrow_arrow, count)), strict=True)
        return Arrow(disjoint, *(reduce(iadd, parts) for parts in shares))
    count = 3 if entries > _SHARED_ENTRIES + _CORNER_ENTRIES * n_others**2 else 1
    every = [*jobs(kernels.group_sums, 1), *jobs(kernels.other_gram, count)]
    (diagonal_block, *arrays), *corners = run(call, every)
    cross = compressed(sp.csr_array, *arrays, (len(diagonal_block), n_others))  # type: ignore[call-arg]
    return Arrow(disjoint, diagonal_block, cross, reduce(iadd, corners))


def restricted(squares: Gram, columns: Array) -> Gram:
    """Return the Gram matrix of some columns, which must be in increasing order."""
    if not isinstance(squares, Arrow):
        return squares.take(columns, axis=0).take(columns, axis=1)
    if len(columns) == len(squares):
        return squares
    mask = squares.disjoint
    own = (np.cumsum(mask) - 1)[columns[mask[columns]]]
    others = (np.cumsum(~mask) - 1)[columns[~mask[columns]]]
    corner, cross = squares.corner, squares.cross[own]
    if len(others) < len(corner):
        corner, cross = restricted(corner, others), cross[:, others]
    return Arrow(mask[columns], squares.diagonal_block[own], cross, corner)


def rescaled(squares: Gram, scale: Array) -> Gram:
    """Return the Gram matrix of the columns times `scale`. It may overwrite `squares`."""
    if not isinstance(squares, Arrow):
        squares *= scale
        squares *= scale[:, None]
        return squares
    own, others = scale[squares.disjoint], scale[~squares.disjoint]
    cross = scale_rows(scale_columns(squares.cross, others), own)
    corner = rescaled(squares.corner, others)
    return Arrow(squares.disjoint, squares.diagonal_block * own * own, cross, corner)


def plus_diagonal(squares: Gram, values: Array) -> Gram:
    if not isinstance(squares, Arrow):
        return squares + np.diag(values)
    diagonal_block = squares.diagonal_block + values[squares.disjoint]
    corner = plus_diagonal(squares.corner, values[~squares.disjoint])
    return replace(squares, diagonal_block=diagonal_block, corner=corner)
