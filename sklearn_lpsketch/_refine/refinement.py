"""What the searches for p = 1 and for p > 1 share: their start and their step."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.matrix import Array
from .._rows.passes import Search
from .._sketch.sampling import Sample
from .._solvers.interior_point import (
    Accuracy,
    exact_accuracy,
    solve_interior_point,
)
from .._solvers.problem import Solution
from .._solvers.solve import solve
from .curvature import Curvature, estimate_curvature, typical_residual
from .finisher import finish_solution
from .local_model import LocalModel
from .screening import screen
from .task import Task
from .working_set import WorkingSet

# The dither is a million roundings of y, so that as many tied rows can be told apart,
# unless that is more than this share of the typical residual.
DITHER, _DITHER_SHARE = 2e-10, 1e-4
# Residuals within this many times the size of their terms are zero but for rounding.
ROUNDING = 1e-13
# The working set grows by this factor when it was too small, up to this many times.
_GROWTH, _MAX_GROWTH = 1.5, 16
# An unbounded surrogate is given this share of the curvature that its rows have on the
# scale of their own residuals.
_DAMPING = 0.02


def rough_accuracy(p: float, rows_per_column: float) -> Accuracy:
    """Return the accuracy beyond which sampling, and not the solver, limits a solution.

    Chance misplaces about the root of a direction's rows.
    """
    if p > 1:
        return Accuracy(0.05 / max(rows_per_column, 10))
    return Accuracy(1.0, undecided=max(0.4 * rows_per_column**0.5, 1.0))


@dataclass
class Refinement:
    """The iterate, the working set and the curvature that was measured on it."""

    task: Task
    sample: Sample
    rows: WorkingSet
    coef: Array
    curvature: Curvature
    size: float  # how many rows the next screening pass should pick surely
    max_size: float
    n_unproved: int = 0  # how often the optimum was reached, and yet not proved

    @classmethod
    def at(
        cls,
        task: Task,
        sample: Sample,
        rows: WorkingSet,
        coef: Array,
        curvature: Curvature,
        size: int,
    ) -> "Refinement":
        return cls(task, sample, rows, coef, curvature, size, _MAX_GROWTH * size)

    def screen(self, is_first: bool) -> Search[tuple[LocalModel, Array]]:
        state = self.rows, self.curvature, self.coef, self.size
        return screen(self.task, self.sample, *state, is_first)

    def grow(self) -> None:
        self.size = min(_GROWTH * self.size, self.max_size)

    def step(
        self, model: LocalModel, accuracy: Accuracy, first_gap: float = 1.0
    ) -> Solution:
        """Move to the solution of the model's surrogate."""
        surrogate = model.surrogate()
        solution = solve_interior_point(surrogate, model.coef, accuracy, first_gap)
        if solution is None:
            scale = np.maximum(np.abs(model.residual), typical_residual(model.residual))
            damping = surrogate.weight * scale ** (surrogate.loss.p - 2)
            damped = replace(
                surrogate, damping=_DAMPING * self.task.loss.least_side * damping
            )
            solution = solve_interior_point(damped, model.coef, accuracy)
            assert solution is not None
            self.grow()
        self.coef = solution.coef
        return solution

    def measure(self, model: LocalModel, is_on_fit: Array | None = None) -> None:
        """Adopt the model's rows, and measure the curvature on them."""
        seed = self.task.fresh_seed("curvature")
        self.rows, self.curvature = (
            model.rows,
            estimate_curvature(model.sampled, self.coef, is_on_fit, seed),
        )


def begin(
    task: Task, sample: Sample, rows: WorkingSet, start: Solution, size: int
) -> Search[tuple[Refinement, Solution] | None]:
    """Choose the dither and measure the curvature, unless the fit is perfect already."""
    problem = task.problem(rows)
    sizes = np.abs(problem.residual(start.coef)[: problem.n_own])
    distinct = sizes[sizes > 10 * DITHER]
    if not len(distinct):  # any noise is hidden by the dither
        start = solve(problem, exact_accuracy(task.loss.p), start.coef)
        sizes = np.abs(problem.residual(start.coef)[: problem.n_own])
        distinct = sizes[sizes > 10 * ROUNDING]
        if not len(distinct):
            yield from finish_solution(task, rows, start, is_whole=False)
            if task.claim.gap() == 0 or not task.passes_left:
                return None
    task.dither = min(DITHER, _DITHER_SHARE * typical_residual(distinct))
    seed = task.fresh_seed("curvature")
    curvature = estimate_curvature(
        task.sampled_problem(rows), start.coef, start.is_on_fit, seed
    )
    return Refinement.at(task, sample, rows, start.coef, curvature, size), start
