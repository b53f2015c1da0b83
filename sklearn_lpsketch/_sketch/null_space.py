"""Propose the null space of rows in memory. `_proof/rank.py` checks it on all rows."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
from .._objective.terms import Kind, Term
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    absolute_sums,
    column_sums,
    compact,
    is_sparse,
    power_of_two,
    scale_columns,
    scale_rows,
    stack_rows,
    take_rows,
)
from .._rows.ordering import Ordering
from .coordinates import SEPARATED
from .dependences import DependenceSearch
from .local_dependences import local_dependences
from .nesting import whole_number_dependences
from .steady_ordering import steadied

# A column is tiny below this share of the median column.
_TINY = 1e-4


def propose_null_space(
    matrix: Matrix,
    attempt: int,
    ordering: Ordering | None = None,
    term: Term | None = None,
) -> tuple[Array, Matrix]:
    """Return the columns to drop, and the null direction of each.

    Each `attempt` is stricter, so a borderline direction ends up as part of the data. The
    first directions span those that a `term` leaves free, and the next the loose ones.
    """
    width, proposals = matrix.shape[1], []
    distinct = np.unique(kernels.row_hashes([matrix]), return_index=True)[1]
    matrix = compact(take_rows(matrix, np.sort(distinct)))
    sums = absolute_sums(matrix)
    is_empty = sums == 0
    # Tiny columns are dropped by preference, or they would get huge coefficients.
    is_tiny = sums < _TINY * np.median(sums[sums > 0] if not is_empty.all() else 0.0)
    is_tiny &= sums > 0
    if ordering is not None:
        is_tiny &= ~ordering.is_eliminated
    # Means are misled by a few huge entries, and geometric means by a few tiny ones.
    for find_scale in (_inverse_means, _inverse_geometric_means):
        scale, is_left, is_doubtful = find_scale(matrix), np.ones(width, bool), False
        found = []
        for rows, mask in _stages(matrix, term):
            is_unseen = is_empty if rows is matrix else absolute_sums(rows) == 0
            empty = np.flatnonzero(is_unseen & is_left & mask)
            found.append((empty, sp.eye_array(width, format="csc")[:, empty]))
            is_left[empty] = False
            even = _with_even_rows(rows, scale)
            steady = ordering and steadied(ordering, even, SEPARATED)
            search = DependenceSearch(even, steady, 1.1 * 1.25**attempt)
            for is_used, is_last in _searches(mask & ~is_unseen, is_tiny):
                if ordering is not None:
                    found.append(local_dependences(search, is_left & is_used))
                    found[-1] = _unscaled(*found[-1], scale)
                    is_left[found[-1][0]] = False
                    found.append(
                        whole_number_dependences(rows, is_left & is_used, ordering)
                    )
                    is_left[found[-1][0]] = False
                for dropped, vectors in search.among(is_left & is_used, is_last):
                    found.append(_unscaled(dropped, vectors, scale))
                    is_left[dropped] = False
            is_doubtful |= search.is_doubtful
        columns, directions = zip(*found, strict=True)
        proposals.append((np.concatenate(columns), sp.hstack(directions, "csc")))
        if not is_doubtful:
            break
    return max(proposals, key=lambda proposal: len(proposal[0]))


def _unscaled(dropped: Array, vectors: Matrix, scale: Array) -> tuple[Array, Matrix]:
    return dropped, scale_columns(scale_rows(vectors, scale), 1 / scale[dropped])


def _stages(matrix: Matrix, term: Term | None) -> Iterator[tuple[Matrix, Array]]:
    """Yield the rows that directions must leave still, and a mask of their columns.

    A term's row with one entry only rules out its column.
    """
    if term is not None:
        is_pinning = term.kind != Kind.INEQUALITY
        for part in [term] if is_pinning.all() else [term, term.where(is_pinning)]:
            mask = absolute_sums(part.where(part.is_single).matrix) == 0
            coupled = part.where(~part.is_single).matrix
            if len(part) and mask.any():
                yield stack_rows([matrix, coupled]) if coupled.nnz else matrix, mask
    yield matrix, np.ones(matrix.shape[1], bool)


def _searches(mask: Array, is_tiny: Array) -> Iterator[tuple[Array, Array]]:
    """Yield masks: the columns to search, and those of them to drop by preference.

    Tiny columns are also searched alone. Once nearly dependent columns have been taken
    out of them, a dependence among themselves would be lost in the rounding.
    """
    if np.count_nonzero(mask & is_tiny) > 1:
        yield mask & is_tiny, np.zeros(len(mask), bool)
    if np.count_nonzero(mask) > 1:
        yield mask, is_tiny


def _with_even_rows(matrix: Matrix, scale: Array) -> Matrix:
    """Scale the columns, and then the rows to unit size. Rank ignores their lengths."""
    matrix = scale_columns(matrix, scale)
    lengths = absolute(matrix) @ np.ones(matrix.shape[1])
    return scale_rows(matrix, 1 / power_of_two(lengths))


def _inverse_means(matrix: Matrix) -> Array:
    """Return about one over the mean of each column's nonzeros, as a power of two."""
    return 1 / power_of_two(absolute_sums(matrix) / _counts(matrix))


def _inverse_geometric_means(matrix: Matrix) -> Array:
    exponents = absolute(matrix)
    entries = exponents.data if is_sparse(matrix) else exponents
    entries[...] = np.frexp(entries)[1]
    mean = column_sums(exponents) / _counts(matrix)
    return 2.0 ** -np.clip(np.round(mean), -1000, 1000)


def _counts(matrix: Matrix) -> Array:
    present = absolute(matrix)
    entries = present.data if is_sparse(matrix) else present
    entries[...] = entries > 0
    return np.maximum(column_sums(present), 1)
