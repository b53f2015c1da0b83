"""What one pass tells about the full problem near some coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._rows.block import Block, join
from .._rows.matrix import Array
from .._solvers.problem import Problem
from .curvature import Curvature
from .task import Task
from .working_set import WorkingSet


@dataclass(frozen=True)
class LocalModel:
    """A working set, and the exact negative gradient of all the rows at `coef`.

    The pass summed `summed_part` over the rows outside the working set, and over those
    inside it that are `is_summed`.
    """

    task: Task
    rows: WorkingSet
    sampled: Problem  # the working set, standing for all rows
    coef: Array
    residual: Array  # dithered
    slope: Array
    is_summed: Array
    summed_part: Array

    @classmethod
    def at(
        cls, task: Task, rows: WorkingSet, coef: Array, negative_gradient: Array
    ) -> "LocalModel":
        """Return the model from a pass that summed none of the working set."""
        sampled = task.sampled_problem(rows)
        residual = sampled.residual(coef)
        slope, is_summed = sampled.loss.slope(residual), np.zeros(len(rows), bool)
        return cls(
            task, rows, sampled, coef, residual, slope, is_summed, negative_gradient
        )

    def negative_gradient_without(self, multiplicity: Array | float) -> Array:
        """Return the negative gradient, less this many times each row's own."""
        terms = self.rows.weight * self.slope * (1.0 * ~self.is_summed - multiplicity)
        return self.summed_part + self.rows.design.transposed_dot(terms)

    @cached_property
    def negative_gradient(self) -> Array:
        return self.negative_gradient_without(0.0)

    def newton_step(self, curvature: Curvature) -> Array:
        gradient, count = self.negative_gradient, self.sampled.n_smoothed
        if count < self.sampled.n_own:
            gradient = self.negative_gradient_without(np.arange(len(self.rows)) >= count)
        return curvature.newton_step(self.sampled, self.coef, gradient)

    def surrogate(self) -> Problem:
        """Return the sampled problem, tilted to have the true gradient here."""
        return replace(
            self.sampled,
            negative_gradient=self.negative_gradient_without(
                self.rows.inverse_probability
            ),
        )

    def including(self, block: Block, slope: Array) -> "LocalModel":
        """Return the model with more rows, which the pass summed with these slopes."""
        is_new = ~np.isin(block.index, self.rows.block.index)
        block, slope = block.take(np.flatnonzero(is_new)), slope[is_new]
        inverse = np.r_[
            np.ones(len(block)), self.rows.inverse_probability[: len(self.rows.block)]
        ]
        rows = WorkingSet.of(
            self.task.regression, join([block, self.rows.block]), inverse
        )
        return replace(
            LocalModel.at(self.task, rows, self.coef, self.summed_part),
            slope=np.concatenate([slope, self.slope]),
            is_summed=np.concatenate([np.ones(len(block), bool), self.is_summed]),
        )

    def crossings(self, residual: Array) -> tuple[float, float]:
        """Estimate how many rows have changed side at `residual`: inside, and outside."""
        has_crossed = residual * self.slope < 0
        inside = np.count_nonzero(has_crossed)
        return float(inside), float(self.rows.inverse_probability @ has_crossed) - inside
