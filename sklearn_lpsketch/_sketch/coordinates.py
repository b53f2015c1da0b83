"""Find coordinates in which a matrix's columns are well separated."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._kernels import kernels
from .._rows.frame import Coordinates
from .._rows.matrix import (
    MACHINE_EPS,
    NO_ROWS,
    Array,
    Matrix,
    absolute_sums,
    compact,
    power_of_two,
    scale_columns,
    take_columns,
    transpose,
)
from .._rows.ordering import Ordering
from .._rows.sparse_gram import Gram, SparseGram, rescaled, restricted, structured_gram
from .._rows.threads import Crew
from .._solvers.cholesky import Cholesky
from .._solvers.factor import factorise
from .._solvers.sparse_cholesky import PartialFactor
from .steady_ordering import steadied

# A column is replaced when the others explain all but this share of its square. Gram
# matrices of the rest then keep about eight digits.
SEPARATED = 1e-6
# Cancellation beyond this may be the rounding of a sketch, and not a fact about the data.
UNCLEAR = 1e10


@dataclass(frozen=True)
class Combinations:
    """Combinations of columns. Number j has coefficient 1 on column ``pivots[j]``."""

    vectors: Array
    pivots: Array

    @classmethod
    def of_columns(cls, width: int, columns: Array) -> "Combinations":
        vectors = np.zeros((width, len(columns)))
        vectors[columns, np.arange(len(columns))] = 1.0
        return cls(vectors, columns)

    def __getitem__(self, which: Array) -> "Combinations":
        return Combinations(self.vectors[:, which], self.pivots[which])

    def __add__(self, other: "Combinations") -> "Combinations":
        vectors = np.hstack([self.vectors, other.vectors])
        return Combinations(vectors, np.concatenate([self.pivots, other.pivots]))


# Given values for the rows, it returns the combinations of independent columns that fit.
Fitter = Callable[[Array], Array]
# Given combinations and their cancellation, say which are null. It may amend those.
NullTest = Callable[[Combinations, Array, Fitter], Array]


def find_plain_coordinates(
    matrix: Matrix,
    ordering: Ordering | None = None,
    crew: Crew | None = None,
    may_skip_empty: bool = False,
) -> tuple[Coordinates, Gram] | None:
    """Return coordinates that only rescale, and their Gram matrix, if that is enough.

    Here and below, an `ordering` of the columns keeps their Gram matrices sparse.
    """
    sums = absolute_sums(matrix)
    kept, width = sums.nonzero()[0], len(sums)
    if not (1 if may_skip_empty else width) <= len(kept) <= matrix.shape[0]:
        return None
    coordinates = Coordinates(
        kept, 1 / power_of_two(sums[kept]), np.zeros((width, 0)), np.zeros(0)
    )
    if coordinates.is_extreme or len(kept) < width:
        ordering = None if ordering is None else ordering[kept]
        squares = structured_gram(coordinates.apply(matrix), ordering, crew=crew)
    else:
        squares = rescaled(
            structured_gram(matrix, ordering, crew=crew), coordinates.scale
        )
    return (coordinates, squares) if _are_separated(squares, crew) else None


def find_clear_coordinates(
    matrix: Matrix, excluded: Array = NO_ROWS, ordering: Ordering | None = None
) -> Coordinates | None:
    """Return `find_coordinates`, or None as soon as a column may depend on the others."""
    if matrix.shape[0] + len(excluded) < matrix.shape[1]:
        return None
    coordinates = find_coordinates(matrix, excluded, ordering, is_unclear)
    return (
        coordinates
        if coordinates.rank + len(excluded) == coordinates.width and is_clear(coordinates)
        else None
    )


def is_unclear(_: Combinations, cancellation: Array, __: Fitter) -> Array:
    """A `NullTest` for a matrix whose entries have gathered rounding errors."""
    return cancellation >= UNCLEAR


def is_clear(coordinates: Coordinates) -> bool:
    return bool(not coordinates.mixed.size or coordinates.cancellation.max() < UNCLEAR)


def find_coordinates(
    matrix: Matrix,
    excluded: Array = NO_ROWS,
    ordering: Ordering | None = None,
    is_null: NullTest | None = None,
) -> Coordinates:
    """Return coordinates for all but the `excluded` columns, and any that `is_null`.

    There are always that many. One that the matrix lacks has a huge cancellation.
    """
    sums = absolute_sums(matrix)
    size, is_used = power_of_two(sums), sums > 0
    scaled = scale_columns(matrix, 1 / size)
    is_empty = ~is_used
    is_used[excluded] = is_empty[excluded] = False
    used = np.flatnonzero(is_used)
    if 0 < len(used) < len(size):
        scaled, ordering = (
            take_columns(scaled, used),
            None if ordering is None else ordering[used],
        )
    ordering = ordering and steadied(ordering, scaled, SEPARATED)
    kept, mixed, _ = separate(scaled, np.arange(len(used)), ordering, is_null)
    kept, vectors, cancellation = used[kept], mixed.vectors, np.zeros(0)
    if vectors.size:
        lengths = np.sqrt(absolute_sums(scaled, power=2))
        terms = np.abs(vectors) * lengths[:, None]
        rest = np.linalg.norm(accurate_product(scaled, vectors), axis=0)
        rest = np.maximum(rest, MACHINE_EPS * terms.sum(axis=0))
        # Terms far below the remainder separate nothing, and would cost time in passes.
        is_needed = terms > rest / np.sqrt(4 * len(size))
        vectors, cancellation = (
            vectors * is_needed / power_of_two(rest),
            terms.sum(0) / rest,
        )
    among_all = np.zeros((len(size), vectors.shape[1]))
    among_all[used] = vectors[: len(used)]
    empty = Combinations.of_columns(len(size), np.flatnonzero(is_empty)).vectors
    cancellation = np.concatenate([cancellation, np.full(empty.shape[1], np.inf)])
    return Coordinates(
        kept, 1 / size[kept], np.hstack([among_all, empty]) / size[:, None], cancellation
    )


def compose(first: Coordinates, second: Coordinates) -> Coordinates:
    """Return ``first @ second``, where `second` was found in the first's coordinates."""
    n_plain = len(first.kept)
    is_plain = second.kept < n_plain
    plain, was_mixed = second.kept[is_plain], second.kept[~is_plain] - n_plain
    old = np.concatenate([np.ones(n_plain), first.cancellation])
    inherited = (old[:, None] * (second.mixed != 0)).max(axis=0, initial=1.0)
    return Coordinates(
        first.kept[plain],
        first.scale[plain] * second.scale[is_plain],
        np.hstack(
            [
                first.mixed[:, was_mixed] * second.scale[~is_plain],
                first.expand(second.mixed),
            ]
        ),
        np.r_[first.cancellation[was_mixed], np.maximum(second.cancellation, inherited)],
    )


def separate(
    matrix: Matrix,
    columns: Array,
    ordering: Ordering | None,
    is_null: NullTest | None = None,
    last: Array = NO_ROWS,
) -> tuple[Array, Combinations, Combinations]:
    """Block Gram-Schmidt on `columns`, which leaves well separated ones as they are.

    Return those columns, the combinations that replace others, and the null ones. The
    `last` columns are taken only after all of `columns`.
    """
    squares = structured_gram(matrix, ordering)
    kept, others = (columns[part] for part in split(restricted(squares, columns)))
    pending = Combinations.of_columns(matrix.shape[1], np.concatenate([others, last]))
    mixed = null = pending[NO_ROWS]
    if not len(pending.pivots):
        return kept, mixed, null
    lengths, matrix = np.sqrt(squares.diagonal()), compact(matrix)
    factor, images = factorise(restricted(squares, kept)), np.zeros((matrix.shape[0], 0))

    def fit(values: Array) -> Array:
        vectors = np.zeros((matrix.shape[1], values.shape[1]))
        if images.size:
            overlap = Cholesky(images.T @ images).solve(images.T @ values)
            vectors, values = mixed.vectors @ overlap, values - images @ overlap
        vectors[kept] += factor.solve((transpose(matrix) @ values)[kept])
        return vectors

    while len(pending.pivots):
        vectors = pending.vectors
        # Each sweep leaves about 1e-9 of what it removes. Only the last needs care.
        for sweep in range(3):
            is_plain = sweep < 2 and not images.size
            vectors -= fit(
                matrix @ vectors if is_plain else accurate_product(matrix, vectors)
            )
        rest = accurate_product(matrix, vectors)
        terms = lengths @ np.abs(vectors)
        size = np.maximum(np.linalg.norm(rest, axis=0), MACHINE_EPS**2 * terms)
        if is_null is not None:
            vanishes = is_null(pending, terms / size, fit)
            null, pending = null + pending[vanishes], pending[~vanishes]
            rest, size = rest[:, ~vanishes], size[~vanishes]
        rest = rest / size
        is_last = np.isin(pending.pivots, last)
        is_due = ~is_last | is_last.all()
        now = split(rest.T @ rest * is_due * is_due[:, None])[0]
        later = np.setdiff1d(np.arange(len(size)), now)
        if not len(now):  # nothing is left of them
            return kept, mixed + pending, null
        mixed = mixed + pending[now]
        images, pending = np.hstack([images, rest[:, now] * size[now]]), pending[later]
    return kept, mixed, null


def accurate_product(matrix: Matrix, vectors: Array) -> Array:
    return kernels.multiply_accurately([matrix], np.zeros(vectors.shape[1]), vectors)


def _are_separated(squares: Gram, crew: Crew | None) -> bool:
    """Return whether no column is nearly explained by all the others."""
    factor = factorise(squares, crew, may_regularise=False)
    return factor.is_exact and bool(
        (factor.inverse_diagonal() * factor.diagonal).max() < 1 / SEPARATED
    )


def split(squares: Gram) -> tuple[Array, Array]:
    """Split the columns of a Gram matrix into well separated ones and the rest.

    Eliminated columns are preferred, and then the first, which may be the intercept's.
    """
    if not isinstance(squares, SparseGram):
        is_kept = _pivots(squares, squares.diagonal())
    else:
        own = PartialFactor(squares, SEPARATED)
        others = _pivots(own.schur_complement(), squares.dense.diagonal())
        is_kept = np.concatenate([~own.is_skipped, others])[squares.ordering.place]
    return np.flatnonzero(is_kept), np.flatnonzero(~is_kept)


def _pivots(squares: Array, diagonal: Array) -> Array:
    """Mask the columns whose pivots are not a tiny share of `diagonal`."""
    inverse = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    correlation = squares * inverse * inverse[:, None]
    np.fill_diagonal(
        correlation, squares.diagonal() / np.where(diagonal > 0, diagonal, np.inf)
    )
    is_pivot = np.zeros(len(diagonal), bool)
    if correlation.diagonal().max(initial=0.0) > SEPARATED:
        _, order, rank, _ = lapack.dpstrf(correlation.T, tol=SEPARATED, overwrite_a=True)
        is_pivot[order[:rank] - 1] = True
    return is_pivot
