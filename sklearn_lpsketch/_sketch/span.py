"""Decide the rank, and find coordinates in which the columns are well separated.

A sketch or a sample can lose a direction that the data has, so a direction counts as
absent only when a pass finds no row that has it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._rows import random
from .._rows.block import Block
from .._rows.frame import Coordinates
from .._rows.gram import gram
from .._rows.matrix import (
    MACHINE_EPS,
    Array,
    Matrix,
    absolute,
    is_sparse,
    power_of_two,
    scale_columns,
    scale_rows,
    stack_rows,
    transpose,
)
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._solvers.cholesky import Cholesky
from .selection import Selection

# A column is replaced when the others explain all but this share of its square. Gram
# matrices of the rest then keep about eight digits.
_SEPARATED = 1e-6
# A combination of columns is zero when it is this much smaller than its terms.
_CANCELLED = 1e-13
# A single row is given more room for rounding than a whole column.
_CANCELLED_IN_ROW = 1e-11


@dataclass(frozen=True)
class Span:
    """Coordinates for a matrix's column space, and the directions that it maps to 0."""

    coordinates: Coordinates
    null: Array
    column_size: Array
    is_empty: Array  # for each column


def find_span(matrix: Matrix) -> Span:
    """Return the span of a matrix in memory."""
    sums = np.ones(matrix.shape[0]) @ absolute(matrix)
    size = power_of_two(sums)
    scaled = scale_columns(matrix, 1 / size)
    columns = np.flatnonzero(sums)
    kept, mixed, cancellation, null = _separate(scaled, columns, _CANCELLED)
    if null.size:
        # A few huge rows can hide a direction, but rank ignores the length of rows.
        even, balance = _equilibrate(scaled)
        null = _separate(even, columns, _CANCELLED)[3]
        columns = np.sort(columns[_pivots(null[columns])[null.shape[1] :]])
        null = null * balance[:, None]
        kept, mixed, cancellation, _ = _separate(scaled, columns, 0.0)
    null = np.hstack([null, np.arange(len(sums))[:, None] == np.flatnonzero(sums == 0)])
    cancellation = np.concatenate([np.ones(len(kept)), cancellation])
    coordinates = Coordinates(kept, 1 / size[kept], mixed / size[:, None], cancellation)
    return Span(coordinates, null / size[:, None], size, sums == 0)


def complete_span(
    rows: Rows, matrix: Matrix, p: float, seed: int
) -> tuple[Span, Matrix, list[Block]]:
    """Add rows of the data to `matrix` until it spans every direction that they do.

    Return the span, the completed matrix and the added rows.
    """
    span = find_span(matrix)
    added: list[Block] = []
    while span.null.size:
        witnesses = _find_witnesses(rows, span, random.child_seed(seed, len(added)))
        if not len(witnesses):
            break
        added.append(witnesses)
        weighted = scale_rows(witnesses.matrix(), witnesses.weight ** (1 / p))
        matrix = stack_rows([matrix, weighted])
        rank, span = span.coordinates.rank, find_span(matrix)
        if span.coordinates.rank <= rank:
            break
    return span, matrix, added


def shorten(coef: Array, span: Span, is_free: Array) -> Array:
    """Return the shortest coefficients with the same fit, not counting `is_free` ones."""
    if not span.null.size:
        return coef
    null = span.null * span.column_size[:, None]
    null /= np.abs(null).max(axis=0)
    null = np.where(np.abs(null) > _CANCELLED, null, 0.0) / span.column_size[:, None]
    counted = null[~is_free]
    lengths = np.linalg.norm(counted, axis=0) + np.finfo(float).tiny
    shift = np.linalg.lstsq(counted / lengths, coef[~is_free], rcond=None)[0]
    shorter = coef - null @ (shift / lengths)
    # Among columns of very different sizes, shorter can mean terms that cancel.
    terms = np.abs([shorter, coef]) @ span.column_size
    return shorter if terms[0] <= 1e3 * terms[1] else coef


def _equilibrate(matrix: Matrix) -> tuple[Matrix, Array]:
    """Scale columns to a typical entry of 1, then rows to unit size."""
    ones = np.ones(matrix.shape[0])
    exponents, present = absolute(matrix), absolute(matrix)
    entries = exponents.data if is_sparse(matrix) else exponents
    (present.data if is_sparse(matrix) else present)[...] = entries > 0
    entries[...] = np.frexp(entries)[1]
    balance = 2.0 ** -np.round(ones @ exponents / np.maximum(ones @ present, 1))
    matrix = scale_columns(matrix, balance)
    lengths = absolute(matrix) @ np.ones(matrix.shape[1])
    return scale_rows(matrix, 1 / power_of_two(lengths)), balance


def _pivots(null: Array) -> Array:
    """Order the columns so that those best dropped for this null space come first."""
    order = np.arange(len(null))
    if null.size:
        for row, other in enumerate(lapack.dgetrf(null)[1]):
            order[[row, other]] = order[[other, row]]
    return order


def _independent(squares: Array) -> tuple[Array, Array]:
    """Split the columns of a Gram matrix into well separated ones and the rest."""
    if not len(squares):
        return np.empty(0, int), np.empty(0, int)
    length = np.sqrt(squares.diagonal())
    inverse = 1 / np.where(length > 0, length, np.inf)
    correlation = squares * inverse * inverse[:, None]
    _, order, rank, _ = lapack.dpstrf(correlation, tol=_SEPARATED)
    return np.sort(order[:rank] - 1), np.sort(order[rank:] - 1)


def _separate(
    matrix: Matrix, columns: Array, cancelled: float
) -> tuple[Array, Array, Array, Array]:
    """Block Gram-Schmidt on `columns`, which leaves well separated ones as they are.

    Return those columns, the combinations that replace others with the cancellation in
    each, and the combinations that vanish.
    """
    width = matrix.shape[1]
    squares = gram(matrix)
    good, bad = (columns[part] for part in _independent(squares[columns][:, columns]))
    mixed, cancellation = np.empty((width, 0)), np.empty(0)
    null = np.empty((width, 0))
    if not len(bad):
        return good, mixed, cancellation, null
    lengths = np.sqrt(squares.diagonal())
    good_factor = Cholesky(squares[good][:, good]) if len(good) else None
    pending = np.zeros((width, len(bad)))
    pending[bad, np.arange(len(bad))] = 1.0
    while pending.size:
        accepted = matrix @ mixed
        for _ in range(3):  # each sweep leaves about 1e-8 of what it removes
            if good_factor is not None:
                overlap = transpose(matrix) @ (matrix @ pending)
                pending[good] -= good_factor.solve(overlap[good])
            if mixed.size:
                overlap = accepted.T @ (matrix @ pending)
                pending -= mixed @ Cholesky(gram(accepted)).solve(overlap)
        rest = matrix @ pending
        size, terms = np.linalg.norm(rest, axis=0), lengths @ np.abs(pending)
        vanishes = size <= cancelled * terms if cancelled else np.zeros(len(size), bool)
        null = np.hstack([null, pending[:, vanishes]])
        size = np.maximum(size, MACHINE_EPS * terms)[~vanishes]
        pending, ratio = pending[:, ~vanishes] / size, terms[~vanishes] / size
        if not pending.size:
            break
        good_now, later = _independent(gram(rest[:, ~vanishes] / size))
        if not len(good_now):  # nothing is left of them, yet they are known to count
            good_now, later = later, good_now
        mixed = np.hstack([mixed, pending[:, good_now]])
        cancellation = np.concatenate([cancellation, ratio[good_now]])
        pending = pending[:, later]
    return good, mixed, cancellation, null


def _find_witnesses(rows: Rows, span: Span, seed: int) -> Block:
    """Return some of the rows that do not vanish on the supposed null space."""
    count = span.null.shape[1]
    null = span.null / np.abs(span.null * span.column_size[:, None]).max(axis=0)
    mix = 1 + random.uniform(seed, random.Stream.ANGLE, 0, count)
    # A column of zeros has no size to compare with: any entry in it is a witness.
    is_empty = np.any(null[span.is_empty], axis=0)
    direction = null @ (mix * ~is_empty)
    room = _CANCELLED_IN_ROW * np.abs(direction * span.column_size).max()
    direction += null @ (mix * is_empty * 1e200)
    # Enough rows that each lost direction is likely to be fitted well, not just found.
    limit = 4 * count + 100
    visit = partial(_witnesses_in, direction, room / span.column_size, limit, seed)
    return rows.run(Pass("check rank", visit, Selection.merge)).close()[0].block


def _witnesses_in(
    direction: Array, room: Array, limit: int, seed: int, block: Block
) -> Selection:
    is_witness = ~(np.abs(block.dot(direction)) <= block.magnitude_dot(room))
    score = is_witness * (block.weight > 0) * 1.0
    draws = random.uniform(seed, random.Stream.SAMPLE, block.start, len(block))
    return Selection.of(block, score, score / draws, 0.0, limit)
