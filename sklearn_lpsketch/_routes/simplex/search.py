"""The simplex method on rows in memory, with working sets of rows and of columns.

Those make a small dense linear program, and `growth.py` says when its optimum is the
whole problem's.
"""

from dataclasses import dataclass

import numpy as np

from ..._objective.loss import Loss
from ..._refine.growth import (
    LEAST_ADDED,
    WORTH_NARROWING,
    Round,
    grow_columns,
    grow_rows,
    violating_columns,
)
from ..._refine.relaxation import COVERAGE
from ..._rows.block import Block
from ..._rows.matrix import NO_ROWS, Array
from ..._solvers.simplex import NO_BASIS, Basis, LinearProgram, Vertex, solve_simplex
from .active_columns import ActiveColumns

_MAX_ROUNDS = 30
# The most entries of a linear program. Three arrays of that size are alive at once.
_MAX_ENTRIES = 8_000_000
# Beyond so many entries, interior points win if this share of the columns will be used.
_LARGE_ENTRIES, _MOST_COLUMNS = 2_500_000, 0.8
# A working set has at least this many rows for each column, and this many more.
_LEAST_PER_COLUMN, _LEAST_ROWS = 1.35, 450
# A first guess comes from a sample if that is this many times smaller than the data, and
# the data has this many entries. With fewer, a second linear program costs more to set up
# than it saves.
_WORTH_SAMPLING, _MANY_ENTRIES = 4, 55_000
# The next penalty's working set is this many times what the last one needed.
_MARGIN = 1.15
# A solution is no better a guess if rows outside its working set change side, and are
# this share of those inside.
_FEW = 0.1
# At least this share of the columns in use are offered beside them.
_SPARE_SHARE = 0.4
# A residual this near to zero is on either side. A guess passes through rows this near.
_ZERO, _ON_FIT = 1e-13, 1e-9
# Columns whose size is beyond this, either way, cannot be squared.
_SQUARABLE = 1e90


@dataclass(frozen=True)
class WholeVertex(Vertex):
    """A vertex of the whole problem, whose duals include the rows' weights.

    Its factors are of columns that were divided by their `size`.
    """

    correlation: Array  # of each column with the duals: A.T @ dual
    size: Array  # roughly each column's mean absolute entry, or 1 if it was never used


class SimplexSearch:
    """Fits one penalty after another, each from the last one's vertex."""

    def __init__(self, block: Block, y: Array, loss: Loss) -> None:
        """`block` has every row, in a frame with no change of variables."""
        self._block, self._y, self._weight = block, y, block.weight
        self._lower, self._upper = -loss.below * self._weight, loss.above * self._weight
        self._columns = ActiveColumns(block)
        self._basis, self._count = NO_BASIS, 0.0
        self._dual, self._correlation = np.zeros(len(y)), np.zeros(self._columns.width)
        self._size = np.ones(self._columns.width)

    def solve(self, strength: Array, guess: Array | None) -> WholeVertex | None:
        """Return the optimum with these penalties, or None if it was not found."""
        self._strength, residual, columns = strength, self._y, NO_ROWS
        if guess is not None:
            residual, columns = self._y - self._columns.dot(guess), guess.nonzero()[0]
        if self._basis is NO_BASIS:
            self._basis = _basis_through(residual, columns)
            if strength.any():
                self._set_duals(self._slopes(residual))
            if guess is None:
                residual = self._sample()
        self._residual, self._is_first = residual, True
        self._offer(columns)
        count = max(self._count, self._least_count())
        return grow_rows(self._round, self._distances, len(residual), count, _MAX_ROUNDS)

    def _sample(self) -> Array:
        """Return the residuals of a fit to evenly spaced rows, as a first guess."""
        self._count = n_rows = len(self._y)
        if n_rows < _WORTH_SAMPLING * _LEAST_ROWS:
            return self._y
        self._offer(NO_ROWS)
        columns, entries = self._offered, n_rows * len(self._offered)
        # The sample and the working set then cost about the same.
        stride = int((n_rows / len(columns)) ** (1 / 3) / 1.5)
        is_worthwhile = _MANY_ENTRIES < entries < stride * _MAX_ENTRIES
        if stride < _WORTH_SAMPLING or not is_worthwhile:
            return self._y
        rows = np.arange(0, n_rows, stride)
        program = self._program(rows, columns, self._strength / stride, None)
        if program is None or (vertex := solve_simplex(program, NO_BASIS)) is None:
            return self._y
        self._basis = Basis(rows[vertex.basis.rows], columns[vertex.basis.columns])
        # A fit to m rows with d columns misplaces about sqrt(d / m) / 3 of all rows.
        self._count = COVERAGE * n_rows * (len(self._basis.rows) / len(rows)) ** 0.5 / 3
        return self._y - self._columns.dot(self._expanded(vertex, columns))

    def _round(self, rows: Array) -> Round[WholeVertex] | None:
        strength, residual, columns = self._strength, self._residual, self._offered
        if len(rows) * len(columns) > _MAX_ENTRIES:
            return Round(None)
        is_whole = len(rows) == len(residual)
        is_first, self._is_first = self._is_first, False
        if (found := self._solve_on(rows, columns, strength, residual)) is None:
            return None
        wrong, count = NO_ROWS if is_whole else _on_wrong_side(found), float(len(rows))
        if len(wrong) > _FEW * len(rows):
            return None
        if strength.any():  # more columns, or another penalty, may follow
            distance = np.abs(residual) if is_whole else self._distance
            count = _MARGIN * self._n_needed(residual, distance, found)
            if is_first or len(wrong):
                self._count = count
        self._basis, self._residual = found.basis, found.residual
        is_violated = violating_columns(found.correlation, strength, self._is_offered)
        if not (len(wrong) or is_violated.any()):
            return Round(found)
        if self._is_nearly_unpenalised(int(np.count_nonzero(is_violated))):
            return Round(None)
        self._offer(NO_ROWS)
        return Round(None, wrong, max(count, self._least_count()))

    def _least_count(self) -> float:
        return _LEAST_PER_COLUMN * len(self._offered) + _LEAST_ROWS

    def _distances(self) -> Array:
        self._distance = np.abs(self._residual) / self._columns.row_lengths()
        if self._block.stored_weight is not None:
            self._distance[self._weight == 0] = np.inf
        self._distance[self._basis.rows] = -1.0
        return self._distance

    def _is_nearly_unpenalised(self, n_violated: int) -> bool:
        """Whether so many columns are still to come that interior points are quicker."""
        n_rows, width, n_used = len(self._y), len(self._size), len(self._basis.columns)
        is_large = n_rows * width > _LARGE_ENTRIES and n_rows > 2 * width
        is_early = 2 * LEAST_ADDED < n_used < n_violated
        return is_large and is_early and n_used + n_violated > _MOST_COLUMNS * width

    def _n_needed(self, residual: Array, distance: Array, found: WholeVertex) -> int:
        """Return how many of the rows nearest to a guess include all that crossed."""
        if len(residual) < WORTH_NARROWING * _LEAST_ROWS:
            return 0
        has_crossed = residual * found.dual < 0
        has_crossed[found.basis.rows] = True
        return int((distance <= distance[has_crossed].max(initial=0.0)).sum())

    def _slopes(self, residual: Array) -> Array:
        return np.maximum(
            np.minimum(np.copysign(np.inf, residual), self._upper), self._lower
        )

    def _set_duals(self, dual: Array) -> None:
        """Update the correlations from the rows whose duals have changed."""
        changed = (dual != self._dual).nonzero()[0]
        if 4 * len(changed) > len(dual):
            self._correlation = self._block.transposed_dot(dual)
        elif len(changed):
            change = dual[changed] - self._dual[changed]
            self._correlation = self._correlation + self._block.take(
                changed
            ).transposed_dot(change)
        self._dual = dual

    def _offer(self, wanted: Array) -> None:
        """Choose the columns in use, those `wanted`, and the most correlated."""
        strength, is_offered = self._strength, self._strength == 0
        if not is_offered.all():
            is_offered[self._basis.columns] = is_offered[wanted] = True
            n_used = int(np.count_nonzero(is_offered))
            least = 1 + int(_SPARE_SHARE * n_used)
            is_offered = grow_columns(
                is_offered, self._correlation, strength, strength, least, n_used
            )
        self._is_offered, self._offered = is_offered, is_offered.nonzero()[0]

    def _program(
        self, rows: Array, columns: Array, strength: Array, dual: Array | None
    ) -> LinearProgram | None:
        """Return the problem on these rows. The others keep their `dual`, if any."""
        matrix = self._columns.matrix(rows, columns)
        correlation = np.zeros(len(columns))
        if dual is not None:
            correlation = self._correlation[columns] - dual[rows] @ matrix
        size = np.ones(len(rows)) @ np.abs(matrix) / len(rows)
        size[size == 0] = 1.0
        if not (size.min() > 1 / _SQUARABLE and size.max() < _SQUARABLE):
            return None
        self._size[columns] = size
        matrix /= size
        slopes = self._lower[rows], self._upper[rows]
        return LinearProgram(
            matrix, self._y[rows], *slopes, strength[columns] / size, correlation / size
        )

    def _expanded(self, vertex: Vertex, columns: Array) -> Array:
        coef = np.zeros(len(self._size))
        coef[columns] = vertex.coef / self._size[columns]
        return coef

    def _solve_on(
        self, rows: Array, columns: Array, strength: Array, residual: Array
    ) -> WholeVertex | None:
        """Solve on a working set. The other rows have their slopes at `residual`."""
        is_whole = len(rows) == len(residual)
        if not is_whole:
            self._set_duals(self._slopes(residual))
        program = self._program(rows, columns, strength, None if is_whole else self._dual)
        basis = self._basis
        start = Basis(rows.searchsorted(basis.rows), columns.searchsorted(basis.columns))
        vertex = None if program is None else solve_simplex(program, start)
        if vertex is None:
            return None
        coef, dual, residual = (
            self._expanded(vertex, columns),
            vertex.dual,
            vertex.residual,
        )
        if not is_whole:
            dual, residual = self._dual.copy(), self._y - self._columns.dot(coef)
            dual[rows] = vertex.dual
        correlation = np.zeros(len(coef))
        if strength.any():
            self._set_duals(dual)
            correlation = self._correlation
        basis = Basis(rows[vertex.basis.rows], columns[vertex.basis.columns])
        return WholeVertex(
            basis,
            coef,
            residual,
            dual,
            vertex.slack,
            vertex.factors,
            correlation,
            self._size.copy(),
        )


def _on_wrong_side(found: WholeVertex) -> Array:
    wrong = (found.residual * found.dual < 0).nonzero()[0]
    wrong = wrong[np.abs(found.residual[wrong]) > _ZERO]
    return np.setdiff1d(wrong, found.basis.rows, assume_unique=True)


def _basis_through(residual: Array, columns: Array) -> Basis:
    """Return the basis of a guess that uses these columns, if the guess is a vertex."""
    rows = (np.abs(residual) < _ON_FIT).nonzero()[0] if len(columns) else NO_ROWS
    return Basis(rows, columns) if len(rows) == len(columns) else Basis(NO_ROWS, NO_ROWS)
