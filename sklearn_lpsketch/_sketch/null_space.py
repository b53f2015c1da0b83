"""Propose the null space of rows in memory. `_proof/rank.py` checks it on all rows."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from .._kernels import kernels
from .._proof.rank import violates
from .._rows.arrow import structured_gram
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    absolute_sums,
    column_sums,
    is_sparse,
    power_of_two,
    scale_columns,
    scale_rows,
    to_dense,
)
from .._solvers.cholesky import factorise
from .basis import Combinations, NullTest, separate
from .nesting import whole_number_dependences

# Only a combination that cancels this well is worth fitting again to make it null.
_NEARLY_NULL = 1e13
# Entries below these shares of a direction's largest are tried as zeros, in turn. Fitting
# a rounded dependence leaves the larger ones, and refining an exact one the smallest.
_SPURIOUS = (1e-11, 1e-15, 1e-19)
# A dropped column's term must be within this factor of its direction's largest. Then the
# column differs from a combination of the others by little more than its own rounding.
_DOMINANT = 64.0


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
    width = matrix.shape[1]
    is_left = absolute_sums(matrix) > 0
    empty = np.flatnonzero(~is_left)
    found = [(empty, sp.eye_array(width, format="csc")[:, empty])]
    even, scale = _equilibrate(matrix)
    is_null = partial(_make_null, even, disjoint, 1.1 * 1.25**attempt)
    every = np.ones(width, bool)
    for mask in [every] if unpenalised is None else [unpenalised, every]:
        if disjoint is not None:
            found.append(whole_number_dependences(matrix, is_left & mask, disjoint))
            is_left[found[-1][0]] = False
        null = _null_combinations(even, np.flatnonzero(is_left & mask), disjoint, is_null)
        vectors = null.vectors * scale[:, None] / scale[null.pivots]
        found.append((null.pivots, sp.csc_array(vectors)))
        is_left[null.pivots] = False
    dropped, directions = zip(*found, strict=True)
    return np.concatenate(dropped), sp.hstack(directions, "csc")


def _null_combinations(
    matrix: Matrix, columns: Array, disjoint: Array | None, is_null: NullTest
) -> Combinations:
    """Find them, and if need be again, with dropped columns chosen by pivoted QR."""
    null = separate(matrix, columns, disjoint, is_null)[2]
    eligible = (
        np.arange(matrix.shape[1]) if disjoint is None else np.flatnonzero(~disjoint)
    )
    if np.abs(null.vectors[eligible]).max(initial=0) <= _DOMINANT:
        return null
    order = qr(null.vectors[eligible].T, mode="r", pivoting=True)[1]
    dropped = eligible[order[: len(null.pivots)]]
    again = separate(matrix, np.setdiff1d(columns, dropped), disjoint, is_null, dropped)[
        2
    ]
    return again if len(again.pivots) >= len(dropped) else null


def _make_null(
    matrix: Matrix,
    disjoint: Array | None,
    strictness: float,
    candidates: Combinations,
    cancellation: Array,
) -> Array:
    """Return which candidates are null in every row, amending those that nearly are."""
    vectors, is_null = candidates.vectors, np.zeros(len(cancellation), bool)
    close = np.flatnonzero(cancellation > _NEARLY_NULL)
    shares = np.abs(vectors[:, close]) / np.abs(vectors[:, close]).max(axis=0)
    cleaned = vectors[:, close] * (shares > _SPURIOUS[-1])
    cleaned[candidates.pivots[close], np.arange(len(close))] = 1.0
    is_null[close] = ~violates(matrix, cleaned, strictness).any(axis=0)
    vectors[:, close] = cleaned
    is_doubtful = ((shares > _SPURIOUS[-1]) & (shares <= _SPURIOUS[0])).any(axis=0)
    for k in close[is_doubtful | ~is_null[close]]:
        for least in _SPURIOUS:
            vector = _refit(matrix, disjoint, vectors[:, k], candidates.pivots[k], least)
            if not violates(matrix, vector[:, None], strictness).any():
                vectors[:, k], is_null[k] = vector, True
                break
    return is_null


def _refit(
    matrix: Matrix, disjoint: Array | None, vector: Array, pivot: int, least: float
) -> Array:
    """Zero the small entries, and minimise each row's sum relative to its terms."""
    is_free = np.abs(vector) > least * np.abs(vector).max()
    vector = vector * is_free
    vector[pivot], is_free[pivot] = 1.0, False
    terms = absolute(matrix) @ np.abs(vector)
    rows, free = np.flatnonzero(terms), np.flatnonzero(is_free)
    if len(free):
        relative = scale_columns(matrix[rows][:, free], np.abs(vector[free]))
        relative = scale_rows(relative, 1 / terms[rows])
        rest = kernels.multiply_accurately([matrix], np.zeros(1), vector[:, None])
        rest = rest[rows, 0] / terms[rows]
        if disjoint is None:
            step = np.linalg.lstsq(to_dense(relative), rest, rcond=None)[0]
        else:
            factor = factorise(structured_gram(relative, disjoint[free]))
            step = factor.solve(column_sums(relative, rest))
        vector[free] -= step * np.abs(vector[free])
    return vector


def _equilibrate(matrix: Matrix) -> tuple[Matrix, Array]:
    """Scale columns to a typical entry of 1, then rows to unit size, by powers of two.

    A few huge rows can hide a direction, but rank ignores the length of rows.
    """
    exponents, present = absolute(matrix), absolute(matrix)
    entries = exponents.data if is_sparse(matrix) else exponents
    (present.data if is_sparse(matrix) else present)[...] = entries > 0
    entries[...] = np.frexp(entries)[1]
    mean = column_sums(exponents) / np.maximum(column_sums(present), 1)
    scale = 2.0 ** -np.clip(np.round(mean), -1000, 1000)
    matrix = scale_columns(matrix, scale)
    lengths = absolute(matrix) @ np.ones(matrix.shape[1])
    return scale_rows(matrix, 1 / power_of_two(lengths)), scale
