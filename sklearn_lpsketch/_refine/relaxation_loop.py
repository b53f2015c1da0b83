"""Finish a search for p = 1: solve the relaxation, and verify it on all the rows."""

from dataclasses import dataclass

import numpy as np

from .._proof.evaluation import Duals
from .._proof.proof import Evaluation
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Search
from .candidate import make_candidate
from .finisher import finish, offer_duals
from .local_model import LocalModel
from .refinement import ROUNDING
from .relaxation import LEAST_PER_COLUMN, Guess, RelaxedSolution, solve_near
from .task import Task
from .working_set import WorkingSet

# How often violators are added to a relaxation before the rows are screened afresh.
_MAX_ADDITIONS = 2
# An optimum that cannot be proved is sought again this often. Then rounding is to blame.
_MAX_UNPROVED = 1
# Where residuals are as small as the dither, it is reduced by this factor.
_DITHER_REDUCTION = 1e-3


@dataclass
class RelaxationLoop:
    task: Task
    is_uniform: bool  # whether one bandwidth suits every row
    least_per_column: float = LEAST_PER_COLUMN  # of the rows that are solved on
    n_unproved: int = 0  # how often the optimum was reached, and yet not proved
    coef: Array | None = None  # the last solution that was verified

    def conclude(
        self, model: LocalModel, guess: Guess, bandwidth: Array, sample: WorkingSet | None
    ) -> Search[bool]:
        """Return whether the search is over.

        With a `sample` of all the rows, a fit that is statistically the optimum may
        stand.
        """
        task = self.task
        limit = max(int(model.rows.is_certain.sum()) // 4, 100)
        for _ in range(1 + _MAX_ADDITIONS):
            problem = task.problem(model.rows, model.negative_gradient_without(1.0))
            tolerance = _rounding(task, guess.coef)
            relaxed = (
                solve_near(problem, guess, bandwidth, tolerance, self.least_per_column)
                if task.passes_left
                else None
            )
            if relaxed is None or model.crossings(relaxed.residual)[1] > 2 * limit:
                return False
            self.coef = relaxed.solution.coef
            evaluation = yield from self._verify(model, relaxed, limit, tolerance)
            violators, numbers, least_residual = evaluation.sums.violators.close()
            n_violators = evaluation.sums.violators.n_offered
            if not n_violators:  # this is the optimum, but for rounding
                if task.claim.gap(evaluation) <= task.claim.eps:
                    task.claim.adopt(evaluation)
                    return True
                self.n_unproved += 1
                return self.n_unproved > _MAX_UNPROVED
            if n_violators > limit:
                if least_residual < 2 * task.dither:
                    task.dither *= _DITHER_REDUCTION
                return False
            if sample and _is_close_enough(
                task, sample, evaluation, violators, *numbers.T[1:]
            ):
                task.claim.adopt(evaluation)
                return True
            # The violators come first in the new model. Its relaxation must free them.
            model = model.including(violators, numbers[:, 2])
            added = np.zeros(len(model.rows) - len(bandwidth))
            distance = np.concatenate([added, np.abs(relaxed.residual) / bandwidth])
            dual = np.concatenate([model.slope[: len(added)], relaxed.dual])
            guess = Guess(relaxed.solution.coef, distance, dual, 2.0 * len(added))
            bandwidth = np.concatenate([added + np.inf, bandwidth])
        return False

    def _verify(
        self,
        model: LocalModel,
        relaxed: RelaxedSolution,
        limit: int,
        tolerance: float,
    ) -> Search[Evaluation]:
        """Have the proof evaluate a vertex. It holds the rows whose duals changed."""
        task, solution = self.task, relaxed.solution
        candidate = make_candidate(
            task, model.rows.take(relaxed.rows), solution.coef, solution
        )
        in_working_set = relaxed.dual != model.slope
        in_working_set[relaxed.rows] = True
        if self.n_unproved or not self.is_uniform:  # the free rows may lack a direction
            in_working_set |= model.rows.is_certain | (self.n_unproved > 0)
        index = model.rows.block.index[in_working_set[: len(model.rows.block)]]
        duals = Duals(index, model.coef, max_violators=limit, tolerance=tolerance)
        evaluation = yield from finish(task, candidate, duals)
        working_set = model.rows.take(np.flatnonzero(in_working_set))
        aim = np.inf if evaluation.sums.violators.n_offered else task.sufficient_gap
        offer_duals(task, evaluation, working_set, relaxed.dual[in_working_set], aim)
        return evaluation


def _rounding(task: Task, coef: Array) -> float:
    """Return the size below which a residual of the caller's coefficients is rounding."""
    centre, scale = task.regression.rows.frame.y_units(task.target)
    terms = (
        task.regression.column_size @ np.abs(task.regression.coordinates.expand(coef))
        + abs(centre) / scale
    )
    return ROUNDING + 4 * np.finfo(float).eps * terms


def _is_close_enough(
    task: Task,
    rows: WorkingSet,
    evaluation: Evaluation,
    violators: Block,
    residual: Array,
    dual: Array,
) -> bool:
    """Whether a fit that some rows contradict may stand.

    Its gap must be within eps. And with g the gradient that those rows leave, and J the
    gradient's sampling variance, no contrast is further than ``sqrt(g @ inv(J) @ g)``
    standard errors from the optimum.
    """
    if task.is_exact or task.claim.gap(evaluation) > task.eps:
        return False
    loss = task.loss
    gradient = violators.transposed_dot(violators.weigh(loss.slope(residual) - dual))
    # Weights above 1 may be counts of repeated rows, which have the smaller variance.
    unit = np.minimum(rows.weight, 1 / rows.block.frame.weight_scale)
    variance = loss.above * loss.below * rows.inverse_probability * rows.weight * unit
    squared = gradient @ rows.design.factor(variance).solve(gradient)
    return bool(squared <= task.allowed_standard_errors**2)
