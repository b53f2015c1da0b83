"""What one pass tells about the full problem near some coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._rows.matrix import Array
from .._solvers.problem import Problem
from .task import Task
from .working_set import WorkingSet


@dataclass(frozen=True)
class LocalModel:
    """A working set, and the exact negative gradient of all the rows at `coef`.

    The pass summed `summed_pull` over the rows outside the working set, and over those
    inside it that are `is_summed`.
    """

    task: Task
    rows: WorkingSet
    sampled: Problem  # the working set, standing for all rows
    coef: Array
    residual: Array  # dithered
    slope: Array
    is_summed: Array
    summed_pull: Array

    @classmethod
    def at(cls, task: Task, rows: WorkingSet, coef: Array, pull: Array) -> "LocalModel":
        """Return the model from a pass that summed none of the working set."""
        sampled = task.sampled_problem(rows)
        residual = sampled.residual(coef)
        slope, is_summed = sampled.loss.slope(residual), np.zeros(len(rows), bool)
        return cls(task, rows, sampled, coef, residual, slope, is_summed, pull)

    def pull_without(self, multiplicity: Array | float) -> Array:
        """Return the negative gradient, less this many times each row's own."""
        terms = self.rows.weight * self.slope * (~self.is_summed - multiplicity)
        return self.summed_pull + self.rows.design.transposed_dot(terms)

    @cached_property
    def negative_gradient(self) -> Array:
        return self.pull_without(0.0)

    def surrogate(self) -> Problem:
        """Return the sampled problem, tilted so that its gradient here is the true one."""
        return replace(
            self.sampled, pull=self.pull_without(self.rows.inverse_probability)
        )

    def relaxation(self, is_held: Array) -> tuple[WorkingSet, Problem]:
        """Replace all rows but these by their tangents, which lie below their losses."""
        held = self.rows if is_held.all() else self.rows.take(np.flatnonzero(is_held))
        return held, self.task.problem(held, self.pull_without(1.0 * is_held))

    def crossings(self, residual: Array, is_counted: Array) -> float:
        """Estimate how many rows like the counted ones have changed side at `residual`."""
        has_crossed = (residual * self.slope < 0) & is_counted
        return float(self.rows.inverse_probability @ has_crossed)
