"""Solve an ℓ1 problem in memory exactly, by solving on the rows nearest to a guess.

Every other row's dual is fixed, which replaces its loss by a tangent that lies below it.
If none of them then changes side, the solution is the whole problem's.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.matrix import Array, absolute_sums, column_sums, is_sparse
from .._solvers.interior_point import EXACT, Accuracy, solve_interior_point
from .._solvers.problem import Problem, Solution
from .._solvers.unique_optimum import unique_optimum
from .growth import Round, grow_rows

# To contain every misplaced row, a set must span ±3.5 standard deviations of the fit's
# error, which is this many times their number.
COVERAGE = 9.0
# A set has at least this many rows for each column, and this many more.
LEAST_PER_COLUMN, _LEAST = 25, 100
_MAX_SOLVES = 6
# A column gets more rows if its linear term is this share of the most that they could
# balance. Beyond the second share, which allows for rounding, there is no optimum.
_STRAIN, _UNBOUNDED = 0.7, 1 + 1e-6
_WORTH_NARROWING, _ROUGH = 4, Accuracy(1.0, undecided=3.0)
# First duality gaps, as shares of the usual one. Before a rough solution some direction
# may have far to go. After one that no other row contradicts, none has.
_WIDE_GAP, _WARM_GAP = 3.0, 0.02


@dataclass(frozen=True)
class Guess:
    """Coefficients, a dual for each row, and about how many of those are wrong."""

    coef: Array
    distance: Array  # each row's from the fit, over how far the fit may move there
    dual: Array
    n_misplaced: float


@dataclass(frozen=True)
class RelaxedSolution:
    """A solution on the `rows` that were free, with the duals of all the rows."""

    rows: Array
    solution: Solution
    dual: Array
    residual: Array  # zero where it is only rounding


def solve_near(
    problem: Problem, guess: Guess, bandwidth: Array, tolerance: float, per_column: float
) -> RelaxedSolution | None:
    """Return the optimum, or None if the problem is unbounded or the guess is no use.

    Residuals below `tolerance` are on either side. At least `per_column` rows are solved
    on for each column.
    """
    least = per_column * problem.design.width + _LEAST
    search = _NearSearch(
        problem,
        bandwidth,
        tolerance,
        least,
        guess.coef,
        guess.dual.copy(),
        guess.distance,
    )
    count = max(COVERAGE * guess.n_misplaced, least)
    return grow_rows(search.solve, search.distances, len(problem.y), count, _MAX_SOLVES)


@dataclass
class _NearSearch:
    problem: Problem
    bandwidth: Array
    tolerance: float
    least_count: float
    coef: Array
    dual: Array
    distance: Array
    is_first: bool = True
    first_gap: float = 1.0

    def distances(self) -> Array:
        """The term's rows, and those that are exactly on the fit, are always needed."""
        distances = np.where(self.distance > 0, self.distance, -1.0)
        distances[len(distances) - self.problem.n_term_rows :] = -1.0
        return distances

    def solve(self, rows: Array) -> Round[RelaxedSolution] | None:
        problem, dual = self.problem, self.dual
        is_free = np.zeros(len(dual), bool)
        is_free[rows] = True
        relaxed = _relaxed(problem, is_free, dual)
        if (is_strained := _unbalanced_columns(relaxed, _STRAIN)).any():
            is_free[_nearest_rows_of(is_strained, problem, is_free, self.distance)] = True
            rows, relaxed = np.flatnonzero(is_free), _relaxed(problem, is_free, dual)
            if all(
                _unbalanced_columns(each, _UNBOUNDED).any() for each in (relaxed, problem)
            ):
                return Round(None)
        # Where there are many rows for each column, a rough solution is a better guess.
        is_long = len(rows) > _WORTH_NARROWING * LEAST_PER_COLUMN * len(self.coef)
        solution = unique_optimum(relaxed, self.coef)
        is_rough = self.is_first and is_long and not solution
        accuracy, gap = (_ROUGH, _WIDE_GAP) if is_rough else (EXACT, self.first_gap)
        solution = solution or solve_interior_point(relaxed, self.coef, accuracy, gap)
        self.is_first, self.first_gap = False, 1.0
        if solution is None:
            return None
        self.coef, dual[rows] = solution.coef, solution.dual
        residual = problem.residual(self.coef)
        residual *= np.abs(residual) > self.tolerance
        wrong = np.flatnonzero((residual * dual < 0) & ~is_free)
        if is_rough:
            dual[rows] = relaxed.loss.slope(dual[rows] - (relaxed.loss.above - 1))
            self.first_gap = 1.0 if len(wrong) else _WARM_GAP
        elif not len(wrong):
            return Round(RelaxedSolution(rows, solution, dual, residual))
        self.distance = np.abs(residual) / self.bandwidth
        joining = np.concatenate([wrong, rows[solution.is_on_fit]])
        return Round(None, joining, max(2 * COVERAGE * len(wrong), self.least_count))


def _unbalanced_columns(problem: Problem, share: float) -> Array:
    """Return the sparse columns whose linear term is over a share of what they balance.

    A column's ``a @ (weight * dual)`` can be anything within `reach` of `middle`, and it
    must be minus that term. Near the ends, the fit moves beyond the rows. Past the ends,
    the problem is unbounded along that column.
    """
    negative_gradient = problem.negative_gradient
    if negative_gradient is None or not is_sparse(matrix := problem.design.matrix):
        return np.zeros(problem.design.width, bool)
    middle = column_sums(matrix, problem.weight * (problem.loss.above - 1))
    reach = absolute_sums(matrix, problem.weight)
    if problem.plq_rows is not None:  # whose duals may balance anything
        reach[absolute_sums(problem.plq_rows.design.matrix) > 0] = np.inf
    return np.abs(negative_gradient) > share * (
        reach - np.sign(negative_gradient) * middle
    )


def _nearest_rows_of(
    columns: Array, problem: Problem, is_free: Array, distance: Array
) -> Array:
    """Return more rows with entries in a mask of columns: up to a quarter as many."""
    rows = np.flatnonzero((problem.design.dot(1.0 * columns) != 0) & ~is_free)
    count = np.count_nonzero(is_free) // 4
    if len(rows) <= count:
        return rows
    return rows[np.argpartition(distance[rows], count)[:count]]


def _relaxed(problem: Problem, is_free: Array, dual: Array) -> Problem:
    if is_free.all():
        return problem.formed()
    rows = np.flatnonzero(is_free)
    return replace(
        problem,
        design=problem.design.take(rows),
        y=problem.y[rows],
        weight=problem.weight[rows],
        loss=problem.loss.take(rows),
        negative_gradient=problem.infeasibility(dual * ~is_free),
    )
