"""ℓp regression: embed, condition, sample, solve, and refine until certified."""

import statistics
from dataclasses import replace

import numpy as np

from ..._refine.first_solve import fit_nothing, set_up, solve_tasks
from ..._refine.plan import Plan
from ..._refine.refinement import (
    DITHER,
    certify_whole,
    evaluate_only,
    exact_accuracy,
    rough_accuracy,
)
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows import limits
from ..._rows.matrix import Array, entries_per_row, nonzeros_per_row
from ..._rows.overview import Overview
from ..._rows.rows import own_threads_only
from ..._sketch import sizes
from ..._sketch.algorithms import condition_rows, draw_sample, sample_subspace
from ..._sketch.fixed_effects import sparse_subspace, with_disjoint_columns
from ..._sketch.sampling import Sample
from ..._sketch.subspace import Subspace, gather_whole, sketch_subspace, subspace_of
from ..model import Fit
from ..uncertified.route import sketch_and_solve
from ..wide import route as wide
from .least_squares import normal_equations, refine_least_squares
from .nearly_null import without_idle_directions
from .power import refine_smooth
from .quantile_grid import QuantileSearch
from .thin_sketch import sample_from_thin_sketch
from .warm import finished_warmly


def fit_all_columns(data: Overview, plan: Plan) -> Fit:
    """Choose the route that suits the columns, and take it."""
    width, norms = data.rows.storage.shape[1], None
    if plan.certify and sizes.are_many_and_sparse(data.probe.stored_X):
        data, norms = with_disjoint_columns(data, plan.p)
    limits.require_dense_width(data.rows.dense_width, width, is_lasso=not plan.needs_rank)
    with own_threads_only(data.rows, data.rows.dense_width):
        return _fit(data, norms, plan)


def _fit(data: Overview, norms: Array | None, plan: Plan) -> Fit:
    """Only data with disjoint columns comes with its columns' `norms`."""
    rows = data.rows
    if wide.suits(data, plan):
        fit, n_passes = wide.fit_by_gradients(data, plan)
        if fit is not None:
            return fit
        plan = replace(plan, passes_made=n_passes)
    size = plan.sample_size or _automatic_size(data, plan)
    row_entries = entries_per_row(data.probe.stored_X)
    advice = "Set a smaller sample_size, or use fewer columns."
    limits.require_entries(min(size, len(rows)), row_entries, advice)
    sample: Sample | None = None
    if size >= len(rows):
        sample = gather_whole(data.rows)
        subspace = subspace_of(data, sample, plan.p, plan.penalised)
        # Nothing will be sampled, so this copy of the rows can go.
        subspace = replace(subspace, sketch=np.zeros((0, subspace.basis.rank)))
    elif norms is not None:
        subspace = sparse_subspace(data, norms, plan.sampling, plan.penalised)
    elif plan.certify:
        plan = replace(plan, sampling=replace(plan.sampling, is_tamed=True))
        found = sample_from_thin_sketch(data, size, plan)
        subspace, sample = found or (
            sketch_subspace(data, plan.sampling, None, plan.penalised),
            None,
        )
    elif plan.p == 2:
        return sketch_and_solve(data, size, plan)
    else:  # the paper's Algorithm 1, which samples for the span of [X y]
        sample = sample_subspace(data.reframe(y_in_span=True), size, plan.sampling)
        sample = sample.seen_through(data.rows.frame)
        subspace = subspace_of(data, sample, plan.p, plan.penalised)
    if not subspace.basis.rank:
        tasks = fit_nothing(data, subspace, plan)
        return Fit(tasks, subspace.rank, data.probe, len(rows))

    def fit_within(subspace: Subspace) -> tuple[list[Task], Sample]:
        if sample is not None and (size >= len(rows) or not plan.certify):
            return _solve_sample(data, subspace, sample, plan)
        return _sample_and_refine(data, subspace, sample, size, plan)

    tasks, used = fit_within(subspace)
    if subspace.basis.is_faint.any():
        without_idle_directions(tasks, subspace, lambda smaller: fit_within(smaller)[0])
    n_used = len(rows) if plan.p == 2 and plan.certify else len(used.block)
    return Fit(tasks, subspace.rank, used.block, n_used)


def _automatic_size(data: Overview, plan: Plan) -> int:
    rows = data.rows
    width = rows.width + rows.storage.n_targets
    if plan.certify:
        nonzeros = nonzeros_per_row(data.probe.stored_X)
        # Every quantile pays for the sample, so the extreme ones do not set its size.
        side = statistics.median(loss.least_side for loss in plan.losses)
        size = sizes.starting_sample_size(rows.width, len(rows), nonzeros, side)
        has_levels = rows.frame.disjoint is not None
        if not sizes.is_worth_sampling(size, len(rows), nonzeros, has_levels):
            return len(rows)
        return sizes.spanning_sample_size(rows.width) if plan.p == 2 else size
    if plan.p == 2:
        return sizes.final_sketch_size(width, plan.eps)
    return sizes.final_sample_size(width, plan.eps, plan.least_side)


def _sample_and_refine(
    data: Overview, subspace: Subspace, sample: Sample | None, size: int, plan: Plan
) -> tuple[list[Task], Sample]:
    """Condition, sample and solve, and then refine on all the rows."""
    regression, tasks = set_up(data, subspace, plan)
    if sample is None:
        ellipsoid = condition_rows(regression.data, subspace, plan.sampling)
        sample = draw_sample(regression.data, subspace, ellipsoid, size, plan.sampling)
    rows = WorkingSet.of(regression, sample.block, sample.inverse_probability)
    width = rows.design.width
    if finished_warmly(tasks, sample, rows, plan):
        return tasks, sample
    if plan.p == 2:
        factor, coefs = normal_equations(regression, rows)
        searches = [refine_least_squares(t, rows, coefs[t.target], factor) for t in tasks]
        regression.rows.run_together(searches)
        return tasks, sample
    for task in tasks:
        task.dither = DITHER
    accuracy = rough_accuracy(plan.p, len(rows) / width * plan.least_side)
    least, most = sizes.working_set_sizes(width, size)
    if plan.p == 1:
        QuantileSearch(sample, rows, plan, accuracy, most, least).finish(tasks)
        return tasks, sample
    searches = [
        refine_smooth(task, sample, rows, start, most if task.is_exact else size + least)
        for task, start in zip(
            tasks, solve_tasks(tasks, rows, accuracy, plan), strict=True
        )
    ]
    regression.rows.run_together(searches)
    return tasks, sample


def _solve_sample(
    data: Overview, subspace: Subspace, sample: Sample, plan: Plan
) -> tuple[list[Task], Sample]:
    """Solve a sample exactly. A certificate needs it to be all the rows."""
    regression, tasks = set_up(data, subspace, plan)
    rows = WorkingSet.of(regression, sample.block, sample.inverse_probability)
    if finished_warmly(tasks, sample, rows, plan):
        return tasks, sample
    solutions = solve_tasks(tasks, rows, exact_accuracy(plan.p), plan)
    finish = certify_whole if plan.certify else evaluate_only
    pairs = zip(tasks, solutions, strict=True)
    regression.rows.run_together(
        [finish(task, rows, solution) for task, solution in pairs]
    )
    return tasks, sample
