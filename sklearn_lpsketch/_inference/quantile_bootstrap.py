"""Exact bootstrap draws of a quantile fit, as steps from it in working coordinates.

One pass gives every draw's gradient at the fit, and so a Newton step. A second collects
the rows that such steps could take through zero. Each draw is solved on those, and a
third pass checks all the draws at once. Rows that changed side join the working set.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from .._proof.regression import Regression
from .._refine.newton import left_after_step
from .._refine.relaxation import LEAST_PER_COLUMN, Guess, solve_near
from .._rows.block import Block, join
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._solvers.design import Design
from .._solvers.factor import Factor
from .._solvers.interior_point import EXACT
from .._solvers.problem import Problem
from .._solvers.solve import solve
from .draws import Draw, dithered_residual, gradient_pass, pieces
from .fitted import Fitted

# So many Newton steps measure how far the fit moves at each row.
_N_PROBES = 24
# Rows are collected within this many of those standard deviations, and after a draw
# turned out to be unbounded, within this many times more.
_WINDOW, _GROWTH = 4.5, 4.0
# After this many rounds every row is collected.
_MAX_ROUNDS = 5


def quantile_draws(
    regression: Regression,
    spanning: Block,
    fit: Fitted,
    hessian: Factor,
    draws: Sequence[Draw],
    on_draw: Callable[[], None],
) -> Array:
    """Return a row of steps for each draw. The `spanning` rows span every direction."""
    rows = regression.rows
    negative_gradients = rows.run(gradient_pass(fit, draws, None))
    guesses = hessian.solve(negative_gradients)
    probes = guesses[:, :_N_PROBES] / min(len(draws), _N_PROBES) ** 0.5
    steps, due, window = np.zeros(guesses.T.shape), np.arange(len(draws)), _WINDOW
    working_set, needs_window = spanning, True

    def solve_draw(working: _WorkingSet, is_first: bool, k: int) -> Array | None:
        step = working.solve(draws[k], negative_gradients[:, k], guesses[:, k])
        if is_first:
            on_draw()
        return step

    for attempt in range(1 + _MAX_ROUNDS):
        if attempt == _MAX_ROUNDS:
            working_set = _union([rows.gather()])
        elif needs_window:
            near = rows.run(Pass("screen", partial(_near, fit, window * probes), add))
            working_set = _union([working_set, *near])
        is_whole = attempt == _MAX_ROUNDS or len(working_set) == len(rows)
        working = _WorkingSet.of(regression, working_set, fit, probes, is_whole)
        found = rows.each(partial(solve_draw, working, not attempt), due)
        is_done = np.array([step is not None for step in found])
        needs_window, window = (
            not is_done.all(),
            window * (1 if is_done.all() else _GROWTH),
        )
        if is_done.any():
            steps[due[is_done]] = [step for step in found if step is not None]
        if is_done.any() and not is_whole:
            visit = partial(_violators, fit, steps[due[is_done]].T, working_set.index)
            counts, violators = rows.run(Pass("verify", visit, _merge))
            is_done[is_done] = counts == 0
            working_set = _union([working_set, *violators])
        if not len(due := due[~is_done]):
            break
    return steps


@dataclass(frozen=True)
class _WorkingSet:
    """Rows whose targets are their residuals at the fit."""

    fit: Fitted
    block: Block
    design: Design
    residual: Array
    bandwidth: Array
    is_whole: bool

    @classmethod
    def of(
        cls,
        regression: Regression,
        block: Block,
        fit: Fitted,
        probes: Array,
        is_whole: bool,
    ) -> "_WorkingSet":
        design = regression.design(block)[0].formed()
        bandwidth = np.sqrt(design.squared_norms(probes)) + 1e-300
        return cls(fit, block, design, dithered_residual(fit, block), bandwidth, is_whole)

    def solve(self, draw: Draw, negative_gradient: Array, guess: Array) -> Array | None:
        """Return the relaxation's solution, or None if it is unbounded."""
        design, loss, weight = self.design, self.fit.loss, draw.weight(self.block)
        slope, problem = (
            loss.slope(self.residual),
            Problem(design, self.residual, weight, loss),
        )
        if not self.is_whole:
            problem = Problem(
                design,
                self.residual,
                weight,
                loss,
                negative_gradient - design.transposed_dot(weight * slope),
            )
        moved = problem.residual(guess)
        n_crossed = int(np.count_nonzero(moved * slope < 0))
        distance, n_misplaced = (
            np.abs(moved) / self.bandwidth,
            left_after_step(n_crossed, len(guess)),
        )
        starts = [
            Guess(guess, distance, loss.slope(moved), n_misplaced),
            Guess(0 * guess, distance, slope, design.n_rows),  # that frees every row
        ]
        for start in starts[: 1 if self.is_whole else 2]:
            if relaxed := solve_near(
                problem, start, self.bandwidth, self.fit.rounding, LEAST_PER_COLUMN
            ):
                return relaxed.solution.coef
        return solve(problem, EXACT).coef if self.is_whole else None


def _union(blocks: Sequence[Block]) -> Block:
    """Return each row of positive weight once, in order."""
    block = join(blocks)
    first = np.unique(block.index, return_index=True)[1]
    return block.take(first[block.weight[first] > 0])


def _near(fit: Fitted, probes: Array, block: Block) -> tuple[Block, ...]:
    is_near = fit.residual(block) ** 2 <= block.squared_norms(probes)
    return (block.take(np.flatnonzero(is_near)),)


def _violators(
    fit: Fitted, steps: Array, working_set: Array, block: Block
) -> tuple[Array, tuple[Block, ...]]:
    """Count the other rows that change side in each draw, and return those too."""
    counts, found = np.zeros(steps.shape[1], np.int64), []
    is_free = block.weight > 0
    is_free[block.locate(working_set)] = False
    for piece in pieces(block, steps.shape[1]):
        residual = dithered_residual(fit, piece)
        moves = piece.dot(steps)
        moves *= np.where(residual >= 0, 1.0, -1.0)[:, None]
        has_crossed = moves > (np.abs(residual) + fit.rounding)[:, None]
        crossed = np.flatnonzero(
            has_crossed.any(axis=1) & is_free[piece.index - block.start]
        )
        counts += has_crossed[crossed].sum(axis=0)
        found.append(piece.take(crossed))
    return counts, tuple(found)


def _merge(
    left: tuple[Array, tuple[Block, ...]], right: tuple[Array, tuple[Block, ...]]
) -> tuple[Array, tuple[Block, ...]]:
    return left[0] + right[0], left[1] + right[1]
