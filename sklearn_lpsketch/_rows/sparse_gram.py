"""Gram matrices of many sparse columns, which are stored sparsely too."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .gram import gram
from .matrix import Array, Matrix, is_sparse, row_range, scale_rows, to_dense
from .ordering import Ordering
from .threads import Crew

# Threads share the work from this many entries, and this many for each of a result's.
_SHARED_ENTRIES, _RESULT_ENTRIES = 50_000, 2


@dataclass(frozen=True)
class SparseGram:
    """A symmetric matrix. Its parts are in the order of ``ordering.columns``:

    ==========  ==========================  =========  =======
    rows        eliminated                  corner     border
    ==========  ==========================  =========  =======
    eliminated  `own_diagonal` and `upper`  `upper`    `cross`
    the others                              `dense`    `dense`
    ==========  ==========================  =========  =======
    """

    ordering: Ordering
    own_diagonal: Array
    upper: Matrix  # CSC, with the entries to the right of the diagonal
    cross: Array
    dense: Array

    __array_ufunc__ = None  # so that a NumPy number times this comes here

    def __len__(self) -> int:
        return len(self.ordering)

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.own_diagonal, self.upper, self.cross, self.dense

    def __add__(self, other: "SparseGram") -> "SparseGram":
        return SparseGram(self.ordering, *map(add, self._parts, other._parts))

    def __rmul__(self, factor: float) -> "SparseGram":
        return SparseGram(self.ordering, *(factor * part for part in self._parts))

    def __matmul__(self, right: Array) -> Array:
        first, border = self.upper.shape
        right = right[self.ordering.columns]
        own = (right[:first].T * self.own_diagonal).T + self.cross @ right[border:]
        product = np.concatenate(
            [own + self.upper @ right[:border], self.dense @ right[first:]]
        )
        product[:border] += self.upper.T @ right[:first]
        product[border:] += self.cross.T @ right[:first]
        return product[self.ordering.place]

    def diagonal(self) -> Array:
        return np.concatenate([self.own_diagonal, self.dense.diagonal()])[
            self.ordering.place
        ]

    def dense_columns(self, columns: Array) -> Array:
        """Return some columns that are not eliminated, as an array."""
        (first, border), places = self.upper.shape, self.ordering.place[columns]
        top, is_corner = np.empty((first, len(places))), places < border
        top[:, is_corner] = to_dense(self.upper[:, places[is_corner]])
        top[:, ~is_corner] = self.cross[:, places[~is_corner] - border]
        return np.concatenate([top, self.dense[:, places - first]])[self.ordering.place]


Gram: TypeAlias = Any  # an Array or a SparseGram


class SparseGrams:
    """Makes the Gram matrices of ``matrix[rows]`` for any weights, from one pattern.

    The `ordering` counts the column of ones that an `intercept` puts first.
    """

    def __init__(
        self,
        matrix: Matrix,
        ordering: Ordering,
        rows: Array | None = None,
        intercept: bool = False,
        crew: Crew | None = None,
    ) -> None:
        matrix = matrix if is_sparse(matrix) else sp.csr_array(matrix)
        self._ordering, self._run = ordering, map if crew is None else crew.map
        n_rows = matrix.shape[0] if rows is None else len(rows)
        entries = len(matrix.data) * n_rows / max(matrix.shape[0], 1)
        n_border = len(ordering) - ordering.n_sparse
        result = ordering.n_dense**2 + ordering.n_eliminated * (1 + n_border)
        # The count of shards ignores the threads, so that they change no result.
        is_shared = entries > _SHARED_ENTRIES + _RESULT_ENTRIES * result
        ends = [0, n_rows // 2, n_rows] if is_shared else [0, n_rows]
        sizes = ordering.place, ordering.n_eliminated, ordering.n_sparse, ordering.n_thin

        def shard(part: slice) -> tuple[slice, Any]:
            own = row_range(matrix, part.start, part.stop) if rows is None else matrix
            chosen = None if rows is None else rows[part]
            return part, kernels.PairSums(own, chosen, intercept, *sizes)

        self._shards = list(self._run(shard, map(slice, ends, ends[1:])))

    def __call__(self, weight: Array) -> SparseGram:
        shape = self._ordering.n_eliminated, self._ordering.n_sparse

        def sums(shard: tuple[slice, Any]) -> SparseGram:
            diagonal, pairs, cross, dense = shard[1].sums(weight[shard[0]])
            upper = sp.csc_array(pairs, shape)
            return SparseGram(self._ordering, diagonal, upper, cross, dense)

        return reduce(add, self._run(sums, self._shards))


def structured_gram(
    matrix: Matrix,
    ordering: Ordering | None,
    weight: Array | None = None,
    rows: Array | None = None,
    intercept: bool = False,
    crew: Crew | None = None,
) -> Gram:
    """Return `gram`, as a `SparseGram` if there is an `ordering`."""
    if ordering is None:
        return gram(matrix, weight, rows, intercept, crew)
    if weight is None:
        weight = np.ones(matrix.shape[0] if rows is None else len(rows))
    return SparseGrams(matrix, ordering, rows, intercept, crew)(weight)


def restricted(squares: Gram, columns: Array) -> Gram:
    """Return the Gram matrix of some columns, which must be in increasing order."""
    if not isinstance(squares, SparseGram):
        return squares.take(columns, axis=0).take(columns, axis=1)
    if len(columns) == len(squares):
        return squares
    (first, border), places = (
        squares.upper.shape,
        np.sort(squares.ordering.place[columns]),
    )
    own, sparse = places[places < first], places[places < border]
    dense = squares.dense
    if len(places) - len(own) < len(dense):
        dense = restricted(dense, places[len(own) :] - first)
    return SparseGram(
        squares.ordering[columns],
        squares.own_diagonal[own],
        squares.upper[:, sparse][own],
        squares.cross[own][:, places[len(sparse) :] - border],
        dense,
    )


def rescaled(squares: Gram, scale: Array) -> Gram:
    """Return the Gram matrix of the columns times `scale`. It may overwrite `squares`."""
    if not isinstance(squares, SparseGram):
        squares *= scale
        squares *= scale[:, None]
        return squares
    (first, border), scale = squares.upper.shape, scale[squares.ordering.columns]
    upper, own = squares.upper.copy(), scale[:first]
    upper.data *= own[upper.indices]
    upper.data *= np.repeat(scale[:border], np.diff(upper.indptr))
    return SparseGram(
        squares.ordering,
        squares.own_diagonal * own * own,
        upper,
        scale_rows(squares.cross * scale[border:], own),
        rescaled(squares.dense, scale[first:]),
    )


def plus_diagonal(squares: Gram, values: Array) -> Gram:
    if not isinstance(squares, SparseGram):
        return squares + np.diag(values)
    first, values = len(squares.own_diagonal), values[squares.ordering.columns]
    dense = plus_diagonal(squares.dense, values[first:])
    return replace(
        squares, own_diagonal=squares.own_diagonal + values[:first], dense=dense
    )
