"""Refinement for 1 < p < 2 and many dense columns, by quasi-Newton steps."""

import numpy as np

from ..._refine.curvature import typical_residual
from ..._refine.finisher import cancel_infeasibility, evaluate_iterate, offer_duals
from ..._refine.quasi_newton import Point, QuasiNewton
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._rows.passes import Search
from .huber import Preconditioner

# A proof is tried within this share of the allowed standard errors of the optimum, and
# after a failure only this many times nearer.
_NEAR, _NEARER = 0.1, 4.0


def refine_power_by_gradients(
    task: Task, sample: WorkingSet, preconditioner: Preconditioner, coef: Array
) -> Search[bool]:
    """Return whether the task is done. `sample` must span every direction."""
    loss, factor, own = task.loss, preconditioner.factor, task.problem(sample)
    steps = QuasiNewton(factor, typical_residual(own.residual(coef)) ** (2 - loss.p))
    # The sample alone cancels the gradient. The gap is then about the squared distance.
    aim = min(_NEAR * task.allowed_standard_errors, task.wanted_gap**0.5)
    while task.passes_left:
        evaluation = yield from evaluate_iterate(task, sample, coef)
        if task.claim.gap() == 0:
            return True
        problem, residual = (
            task.problem(sample, evaluation.sums.negative_gradient),
            own.residual(coef),
        )
        slope = loss.slope(residual)
        negative_gradient = problem.infeasibility(slope)
        if not np.isfinite(negative_gradient).all():
            break
        variance = sample.variance_unit * typical_residual(residual) ** (2 * loss.p - 2)
        distance = (
            abs(negative_gradient @ factor.solve(negative_gradient))
            / len(negative_gradient)
            / variance
        ) ** 0.5
        # A column's rows may have far less noise than is typical.
        noise = np.sqrt(evaluation.sums.gradient_squares)
        if (
            distance <= aim
            and (np.abs(negative_gradient) <= task.allowed_standard_errors * noise).all()
        ):
            dual = cancel_infeasibility(problem, slope)
            offer_duals(task, evaluation, sample, dual)
            if task.claim.gap(evaluation) <= task.sufficient_gap:
                task.claim.adopt(evaluation)
                return True
            aim = distance / _NEARER
        coef = steps.next_coef(Point(coef, negative_gradient))
    return False
