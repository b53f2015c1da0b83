"""Solve a sample or a sketch, as in the paper.

That proves nothing about all the rows. But rounding can spoil even the small problem's
solution, so each fit is compared with the best that its sample or sketch allows.
"""

from dataclasses import replace

import numpy as np

from ..._proof.proof import Proof
from ..._refine.candidate import make_candidate
from ..._refine.finisher import finish
from ..._refine.first_solve import solve_exactly
from ..._refine.nearly_null import fit_within
from ..._refine.outcome import Fit
from ..._refine.plan import Plan
from ..._refine.task import Task, set_up
from ..._refine.working_set import WorkingSet
from ..._rows import limits
from ..._rows.memory import MemoryStorage
from ..._rows.overview import Overview
from ..._rows.rows import Observer, own_threads_only
from ..._sketch import sizes
from ..._sketch.algorithms import sample_subspace
from ..._sketch.sampling import Sample
from ..._sketch.subspace import Subspace, embed_with_targets, subspace_of
from ..._solvers.design import Design
from ..._solvers.interior_point import exact_accuracy
from ..._solvers.problem import Problem
from ..._solvers.solve import solve

_ADVICE = "Set a smaller sample_size, or use fewer columns."
# Rows of the data that follow the embedding's are there for the rank, not for the fit.
_RESTORED_WEIGHT = 1e-6
# A sketch's residuals may be shorter than the data's by so many standard deviations.
_DEVIATIONS = 7.0


def uncertified_size(data: Overview, plan: Plan) -> int:
    """Return the rows of a sample or sketch whose own solution is within eps."""
    width = data.rows.width + data.rows.storage.n_targets
    if plan.p == 2:
        return plan.sample_size or sizes.final_sketch_size(width, plan.eps)
    return plan.sample_size or sizes.final_sample_size(
        width, plan.eps, plan.objective.least_side
    )


def sample_and_solve(proof: Proof, plan: Plan) -> Fit:
    """Sample for the span of ``[X y]``, and solve the sample: Algorithms 1 and 2."""
    data, size = proof.data, uncertified_size(proof.data, plan)
    limits.require_sample(data, size, _ADVICE)
    with own_threads_only(data.rows, data.rows.dense_width):
        sample = sample_subspace(data.reframe(y_in_span=True), size, plan.sampling)
        sample = sample.seen_through(data.rows.frame)
        subspace = subspace_of(
            data, sample, plan.p, plan.penalised(proof)
        ).without_sketch()
        small = _solve_sample(data, sample, subspace, plan)
        tasks = set_up(proof, subspace, plan)
        tasks[0].regression.rows.run_together(
            list(map(finish, tasks, small.coefficients()))
        )
    gap = max(claim.gap() for claim in small.claims)
    return Fit(tasks, subspace.rank, sample.block, len(sample.block), sample_gap=gap)


def _solve_sample(
    data: Overview, sample: Sample, subspace: Subspace, plan: Plan
) -> Proof:
    """Return a proof about the weighted sample alone, with its solution."""
    block, frame = sample.block, data.rows.frame
    storage = MemoryStorage(
        block.stored_X, block.stored_y, sample.weight * frame.weight_scale
    )
    rows = replace(data.rows, storage=storage, observer=Observer())
    small = Proof(replace(data, rows=rows), plan.objective, plan.eps)
    block = replace(storage.block(frame), position=np.arange(len(block)))

    def solve(tasks: list[Task], _: Subspace) -> Fit:
        solve_exactly(tasks, WorkingSet.of(tasks[0].regression, block), plan)
        return Fit(tasks, None, block, len(block))

    fit_within(small, subspace, plan, solve)
    return small


def sketch_and_solve(proof: Proof, plan: Plan) -> Fit:
    """Solve least squares on the ℓ2 embedding of ``[X y]``."""
    data, size = proof.data, uncertified_size(proof.data, plan)
    limits.require_sample(data, size, _ADVICE)

    def solve_sketch(tasks: list[Task], subspace: Subspace) -> Fit:
        design, probe = (
            Design(subspace.sketch),
            WorkingSet.of(tasks[0].regression, data.probe),
        )
        weight = np.ones(design.n_rows)
        weight[size : design.n_rows - subspace.n_term_rows] = _RESTORED_WEIGHT
        searches = []
        for task in tasks:
            problem = Problem(design, targets[:, task.target].copy(), weight, task.loss)
            coef = solve(problem, exact_accuracy(2)).coef
            least.setdefault(
                task.number, float(np.sqrt(weight @ problem.residual(coef) ** 2))
            )
            searches.append(finish(task, make_candidate(task, probe, coef)))
        probe.regression.rows.run_together(searches)
        return Fit(tasks, subspace.rank, data.probe, size)

    least: dict[int, float] = {}  # the norm of each target's residuals in the sketch
    dense = not sizes.is_sparse_sketch_cheaper(size, data.probe.stored_X, len(data.rows))
    seed, penalised = plan.sampling.seed_for("embedding"), plan.penalised(proof)
    with own_threads_only(data.rows, data.rows.dense_width):
        subspace, targets = embed_with_targets(data, size, seed, penalised, dense)
        fit = fit_within(proof, subspace, plan, solve_sketch)
    freedom = max(size - subspace.coordinates.rank, 1)
    chance = size / freedom * (1 + _DEVIATIONS / freedom**0.5)
    ratios = [
        claim.loss.norm(claim.incumbent.objective) / (chance * np.float64(least[number]))
        for number, claim in enumerate(proof.claims)
        if number in least and claim.gap() and size > 2 * subspace.coordinates.rank
    ]
    return replace(fit, sample_gap=max(ratios, default=1.0) - 1)
