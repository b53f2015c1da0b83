"""Fits that need no refinement: every row is in memory, or no proof is asked for."""

from dataclasses import replace

from .._proof.certificate import bound_below, certify
from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.problem import Solution, measure
from .band import Band
from .goal import Fit, Task
from .position import Position
from .tangent import Tangents, sum_outside


def describe(task: Task, band: Band, coef: Array) -> Fit:
    """Return `coef` with the loss that the band estimates for it."""
    problem = band.inflated_problem(task.goal.loss, task.target)
    residual = problem.residual(coef)
    objective = float(problem.weight @ problem.loss.value(residual))
    return Fit(coef, objective, measure(problem, coef, residual))


def prove_whole(task: Task, band: Band, solution: Solution) -> Fit:
    """Return the solution of a band that holds every row, with its bound."""
    fit = describe(task, band, solution.coef)
    problem = band.own_problem(task.goal.loss, task.target)
    certificate = certify(problem, solution, fit.objective)
    distance = certificate.excess(fit.coef) + certificate.charge
    fit = replace(fit, bound=bound_below(fit.objective, distance))
    task.report(fit.gap(task.goal))
    return fit


def evaluate(task: Task, band: Band, fit: Fit) -> Search[Fit]:
    """Replace the objective by the loss of the fit's coefficients on all rows."""
    tangents = Tangents(task.goal.loss, task.target, fit.coef, dither=0.0)
    sums = yield sum_outside(tangents, band.index, None)
    return replace(fit, objective=Position(tangents, band, sums).objective)
