"""Propose the null space of rows in memory. `_proof/rank.py` checks it on all rows."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from .._kernels import kernels
from .._proof.rank import violates
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    column_sums,
    is_sparse,
    power_of_two,
    scale_columns,
    scale_rows,
    to_dense,
)
from .basis import Combinations, separate

# Only a combination that cancels this well is worth fitting again to make it null.
_NEARLY_NULL = 1e13
# Entries below these shares of a direction's largest are tried as zeros, in turn. Fitting
# a rounded dependence leaves the larger ones, and refining an exact one the smallest.
_SPURIOUS = (1e-11, 1e-15, 1e-19)
# A dropped column's term must be within this factor of its direction's largest. Then the
# column differs from a combination of the others by little more than its own rounding.
_DOMINANT = 64.0


def propose_null_space(matrix: Matrix, attempt: int) -> tuple[Array, Matrix]:
    """Return the columns to drop, and the null direction of each.

    Each `attempt` is stricter, so a borderline direction ends up as part of the data.
    """
    width = matrix.shape[1]
    is_empty = column_sums(absolute(matrix)) == 0
    even, scale = _equilibrate(matrix)
    columns = np.flatnonzero(~is_empty)
    is_null = partial(_make_null, even, 1.1 * 1.25**attempt)
    null = separate(even, columns, is_null)[2]
    if np.abs(null.vectors).max(initial=0) > _DOMINANT:
        null = _drop_dominant_columns(even, columns, null, is_null)
    vectors = null.vectors * scale[:, None] / scale[null.pivots]
    empty = np.flatnonzero(is_empty)
    units = sp.eye_array(width, format="csc")[:, empty]
    return np.r_[null.pivots, empty], sp.hstack([sp.csc_array(vectors), units], "csc")


def _drop_dominant_columns(
    matrix: Matrix, columns: Array, null: Combinations, is_null: "partial[Array]"
) -> Combinations:
    """Choose the dropped columns by pivoted QR, and find their directions again."""
    order = qr(null.vectors.T, mode="r", pivoting=True)[1]
    dropped = order[: len(null.pivots)]
    again = separate(matrix, np.setdiff1d(columns, dropped), is_null, last=dropped)[2]
    return again if len(again.pivots) >= len(dropped) else null


def _make_null(
    matrix: Matrix, strictness: float, candidates: Combinations, cancellation: Array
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
            vector = _refit(matrix, vectors[:, k], candidates.pivots[k], least)
            if not violates(matrix, vector[:, None], strictness).any():
                vectors[:, k], is_null[k] = vector, True
                break
    return is_null


def _refit(matrix: Matrix, vector: Array, pivot: int, least: float) -> Array:
    """Zero the small entries, and minimise each row's sum relative to its terms."""
    is_free = np.abs(vector) > least * np.abs(vector).max()
    vector = vector * is_free
    vector[pivot], is_free[pivot] = 1.0, False
    terms = absolute(matrix) @ np.abs(vector)
    rows, free = np.flatnonzero(terms), np.flatnonzero(is_free)
    if len(free):
        relative = (
            to_dense(matrix[rows][:, free]) * np.abs(vector[free]) / terms[rows, None]
        )
        rest = kernels.multiply_accurately([matrix], np.zeros(1), vector[:, None])[
            rows, 0
        ]
        step = np.linalg.lstsq(relative, rest / terms[rows], rcond=None)[0]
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
