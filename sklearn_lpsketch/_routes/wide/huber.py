"""Minimise the ℓ1 loss with its kink rounded off over a bandwidth h, as Huber's loss has.

A row's dual is then ``above - 1 + clip(r / h, -1, 1)``. A quasi-Newton method needs only
gradients, and the sketch's Gram matrix as its preconditioner.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._refine.bandwidth import Bandwidth
from ..._refine.local_model import LocalModel
from ..._refine.quasi_newton import Point, QuasiNewton
from ..._refine.screening_visit import ScreeningVisit
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.block import Block
from ..._rows.matrix import NO_ROWS, Array
from ..._rows.passes import Pass, Search, add_fields
from ..._solvers.factor import Factor

# The last bandwidth holds this many rows for each column, or this share of all the rows.
# Fewer rows give a rougher function; more move its minimum further from the optimum.
_ROWS_PER_COLUMN, _LEAST_SHARE = 4.0, 0.02
# Passes use a bandwidth that holds this many times as many.
_PASS_WIDTH = 2.0
# The bandwidth changes by at most this factor at a time.
_SHRINKAGE = 3.0
# Distances from the minimum, in standard errors of a typical coefficient: where the
# bandwidth may shrink, and where passes end.
_ROUGH, _NEAR = 0.6, 0.15
# Unless so many passes bring the minimum this many times nearer, the preconditioner does
# not suit the data. That is so where a few rows have most of the weight.
_PATIENCE, _PROGRESS = 10, 8.0
# With more steps in memory than this, the relaxation is likely to be unbounded.
_MAX_STEPS = 150


@dataclass(frozen=True)
class Preconditioner:
    """The factored ``A.T @ W @ A``, roughly, and each row's leverage in it, roughly."""

    factor: Factor
    inverse_diagonal: Array
    row_norms: Bandwidth


class _Sums(NamedTuple):
    negative_gradient: Array  # of the smoothed loss
    n_near: int
    near_weight: float


class _SmoothedSums(ScreeningVisit[_Sums]):
    def arguments(self, block: Block) -> tuple[Any, ...]:
        *job, rule = super().arguments(block)
        return *job, rule._replace(is_smoothed=True)

    def finish(self, block: Block, job: tuple[Any, ...], found: tuple[Any, ...]) -> _Sums:
        _, negative_gradient, rows, _ = found
        return _Sums(
            block.lower(negative_gradient), len(rows), float(block.weight[rows].sum())
        )


@dataclass
class Descent:
    """The iterate, and the bandwidth of the next pass."""

    task: Task
    sample: WorkingSet
    preconditioner: Preconditioner
    coef: Array
    bandwidth: float
    steps: QuasiNewton | None = None

    @cached_property
    def shape(self) -> Bandwidth:
        """In proportion to each row's standard error; constant if they are alike."""
        return self.preconditioner.row_norms.simplified(self.sample)

    @property
    def n_wanted(self) -> float:
        """How many rows the last bandwidth should hold."""
        n_rows, loss = len(self.task.regression.rows), self.task.loss
        return max(
            _ROWS_PER_COLUMN * len(self.coef), _LEAST_SHARE * n_rows * loss.least_side
        )

    def standard_errors(self, negative_gradient: Array) -> float:
        """Return a typical coefficient's distance from where this gradient is zero."""
        squared = abs(
            negative_gradient @ self.preconditioner.factor.solve(negative_gradient)
        ) / len(negative_gradient)
        return float(squared / self._variance) ** 0.5

    def largest_standard_errors(self, negative_gradient: Array) -> float:
        """Return the same for the coefficient that is furthest."""
        step = self.preconditioner.factor.solve(negative_gradient)
        variances = self._variance * self.preconditioner.inverse_diagonal
        return float(np.max(np.abs(step) / np.sqrt(variances)))

    @cached_property
    def _variance(self) -> float:
        """The gradient's, over the preconditioner."""
        return float(
            self.task.loss.above * self.task.loss.below * self.sample.variance_unit
        )

    def by_passes(self) -> Search[bool]:
        """Get near the minimum, and narrow the bandwidth. Return whether that worked."""
        task, distances = self.task, []  # of the passes at this bandwidth
        while task.passes_left > 2:
            visit = _SmoothedSums.at(
                task, self.coef, Bandwidth(None, self.bandwidth), 0.0, NO_ROWS
            )
            sums = yield from task.run(Pass("gradient step", visit, add_fields))
            if not np.isfinite(sums.negative_gradient).all():
                return False
            if self.steps is None:  # the Hessian is the near rows' Gram matrix over h
                share = max(sums.near_weight / task.regression.data.total_weight, 0.01)
                self.steps = QuasiNewton(
                    self.preconditioner.factor, self.bandwidth / share
                )
            distance = self.standard_errors(sums.negative_gradient)
            excess = sums.n_near / (_PASS_WIDTH * self.n_wanted)
            distances.append(distance)
            is_slow = min(distances) > max(distances[0] / _PROGRESS, 1.0)
            if is_slow and len(distances) >= _PATIENCE:
                return False
            self.coef = self.steps.next_coef(Point(self.coef, sums.negative_gradient))
            is_narrowing = not 0.6 < excess < 1.4
            if is_narrowing and (distance < _ROUGH * excess or excess < 0.3):
                n_stages = np.log(max(excess, 1.0)) / np.log(_SHRINKAGE)
                if n_stages * len(distances) > task.passes_left:
                    return False
                distances = distances if excess < 1 else []
                self.bandwidth /= np.clip(excess, 1 / _SHRINKAGE, _SHRINKAGE)
                self.steps.restart()
            elif distance < _NEAR and not is_narrowing:
                self.bandwidth /= excess
                return True
        return False

    def in_memory(self, model: LocalModel, bandwidth: float, aim: float) -> Array | None:
        """Minimise with the other rows' duals fixed. Return the duals, if that worked."""
        assert self.steps is not None
        problem = replace(
            model.sampled, negative_gradient=model.negative_gradient_without(1.0)
        )
        self.steps.restart()
        for _ in range(_MAX_STEPS):
            ratio = problem.residual(self.coef) / bandwidth
            dual = problem.loss.above - 1 + np.clip(ratio, -1.0, 1.0)
            negative_gradient = problem.infeasibility(dual)
            if self.standard_errors(negative_gradient) <= aim:
                return dual
            self.coef = self.steps.next_coef(Point(self.coef, negative_gradient))
        return None
