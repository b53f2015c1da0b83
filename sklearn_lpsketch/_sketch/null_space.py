"""Propose the null space of rows in memory. `_proof/rank.py` checks it on all rows."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._kernels import kernels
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
    take_rows,
)
from .dependences import DependenceSearch
from .nesting import whole_number_dependences

# A column is tiny below this share of the median column.
_TINY = 1e-4


def propose_null_space(
    matrix: Matrix,
    attempt: int,
    disjoint: Array | None = None,
    unpenalised: Array | None = None,
) -> tuple[Array, Matrix]:
    """Return the columns to drop, and the null direction of each.

    Each `attempt` is stricter, so a borderline direction ends up as part of the data. The
    first directions span those that involve only `unpenalised` columns, which is a mask.
    """
    width, proposals = matrix.shape[1], []
    distinct = np.unique(kernels.row_hashes([matrix]), return_index=True)[1]
    matrix = compact(take_rows(matrix, np.sort(distinct)))
    sums = absolute_sums(matrix)
    empty = np.flatnonzero(sums == 0)
    # Tiny columns are dropped by preference, or they would get huge coefficients.
    is_tiny = sums < _TINY * np.median(sums[sums > 0] if len(empty) < width else 0.0)
    is_tiny &= sums > 0
    if disjoint is not None:
        is_tiny &= ~disjoint
    # Means are misled by a few huge entries, and geometric means by a few tiny ones.
    for find_scale in (_inverse_means, _inverse_geometric_means):
        scale, is_left = find_scale(matrix), sums > 0
        found = [(empty, sp.eye_array(width, format="csc")[:, empty])]
        search = DependenceSearch(
            _with_even_rows(matrix, scale), disjoint, 1.1 * 1.25**attempt
        )
        for mask, is_last in _searches(unpenalised, is_tiny):
            if disjoint is not None:
                found.append(whole_number_dependences(matrix, is_left & mask, disjoint))
                is_left[found[-1][0]] = False
            for dropped, vectors in search.among(is_left & mask, is_last):
                vectors = scale_columns(scale_rows(vectors, scale), 1 / scale[dropped])
                found.append((dropped, vectors))
                is_left[dropped] = False
        columns, directions = zip(*found, strict=True)
        proposals.append((np.concatenate(columns), sp.hstack(directions, "csc")))
        if not search.is_doubtful:
            break
    return max(proposals, key=lambda proposal: len(proposal[0]))


def _searches(unpenalised: Array | None, is_tiny: Array) -> Iterator[tuple[Array, Array]]:
    """Yield masks: the columns to search, and those of them to drop by preference.

    Tiny columns are also searched alone. Once nearly dependent columns have been taken
    out of them, a dependence among themselves would be lost in the rounding.
    """
    every = np.ones(len(is_tiny), bool)
    for mask in [every] if unpenalised is None else [unpenalised, every]:
        if np.count_nonzero(mask & is_tiny) > 1:
            yield mask & is_tiny, ~every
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
