"""ℓp regression: embed, condition, sample, solve, and refine until it is proved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from ..._proof.proof import Proof
from ..._refine.first_solve import solve_exactly, solve_roughly
from ..._refine.nearly_null import fit_within
from ..._refine.outcome import Fit
from ..._refine.plan import Plan
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.overview import Overview
from ..._rows.rows import own_threads_only
from ..._sketch import sizes
from ..._sketch.algorithms import condition_and_sample
from ..._sketch.sampling import Sample, gather_whole
from ..._sketch.sparse_columns import sparse_subspace, with_ordering
from ..._sketch.subspace import Subspace, sketch_subspace, subspace_of
from .least_squares import solve_normal_equations
from .power import refine_power
from .quantile_grid import QuantileSearch
from .sample_size import starting_size, working_set_sizes
from .thin_sketch import sample_from_thin_sketch
from .warm import finished_warmly

_ADVICE = "Set a smaller sample_size, or use fewer columns."


def fit_by_sampling(proof: Proof, plan: Plan) -> Fit:
    """Solve a sample, and refine its solution on all the rows."""
    size = plan.sample_size or starting_size(proof.data, plan)
    refine = _refine_quantiles if plan.p == 1 else _refine_powers
    return _from_sample(proof, plan, size, partial(refine, size=size))


def fit_least_squares(proof: Proof, plan: Plan) -> Fit:
    """Solve the normal equations. Only the proof needs a sample, which must span."""
    size = plan.sample_size or sizes.spanning_sample_size(proof.data.rows.width)
    fit = _from_sample(proof, plan, size, solve_normal_equations)
    return replace(fit, sample_size=len(proof.data.rows))


def fit_directly(proof: Proof, plan: Plan) -> Fit:
    """Solve all the rows at once, in memory."""
    if sizes.are_mostly_zeros(proof.data.probe.stored_X):
        proof.statement.store_sparsely()
    with _ordered(proof, plan, len(proof.data.rows)) as (data, _):
        sample = gather_whole(data.rows)
        subspace = subspace_of(
            data, sample, plan.p, plan.penalised(proof)
        ).without_sketch()

        def solve(tasks: list[Task], _: Subspace) -> Fit:
            rows = WorkingSet.of(tasks[0].regression, sample.block)
            if not finished_warmly(tasks, sample, rows, plan):
                solve_exactly(tasks, rows, plan)
            n_rows = len(data.rows) if plan.p == 2 else len(sample.block)
            return Fit(tasks, subspace.rank, sample.block, n_rows)

        return fit_within(proof, subspace, plan, solve)


def _from_sample(
    proof: Proof,
    plan: Plan,
    size: int,
    refine: Callable[[list[Task], Sample, WorkingSet, Plan], None],
) -> Fit:
    with _ordered(proof, plan, size) as (data, norms):
        how, penalised, drawn = (
            replace(plan.sampling, is_truncated=True),
            plan.penalised(proof),
            None,
        )
        if norms is not None:
            subspace = sparse_subspace(data, norms, how, penalised)
        elif found := sample_from_thin_sketch(data, size, how, penalised):
            subspace, drawn = found
        else:
            subspace = sketch_subspace(data, how, None, penalised)

        def solve(tasks: list[Task], subspace: Subspace) -> Fit:
            regression = tasks[0].regression
            sample = drawn or condition_and_sample(regression.data, subspace, size, how)
            rows = WorkingSet.of(regression, sample.block, sample.inverse_probability)
            if not finished_warmly(tasks, sample, rows, plan):
                refine(tasks, sample, rows, plan)
            return Fit(tasks, subspace.rank, sample.block, len(sample.block))

        return fit_within(proof, subspace, plan, solve)


@contextmanager
def _ordered(
    proof: Proof, plan: Plan, size: int
) -> Iterator[tuple[Overview, Array | None]]:
    """Give the data knowing any ordering of its columns, and in that case their norms."""
    data, norms = proof.data, None
    if sizes.are_many_and_sparse(data.probe.stored_X):
        proof.statement.store_sparsely()
        data, norms = with_ordering(proof.data, plan.p, proof.statement.term)
    width = data.rows.dense_width
    limits.require_dense_width(width, data.rows.storage.shape[1], not plan.needs_rank)
    limits.require_sample(data, size, _ADVICE)
    with own_threads_only(data.rows, width):
        yield data, norms


def _refine_quantiles(
    tasks: list[Task], sample: Sample, rows: WorkingSet, plan: Plan, size: int
) -> None:
    least, most = working_set_sizes(rows.design.width, size)
    QuantileSearch(sample, rows, plan, most, least).run(tasks)


def _refine_powers(
    tasks: list[Task], sample: Sample, rows: WorkingSet, plan: Plan, size: int
) -> None:
    least, most = working_set_sizes(rows.design.width, size)
    searches = [
        refine_power(task, sample, rows, start, most if task.is_exact else size + least)
        for task, start in zip(tasks, solve_roughly(tasks, rows, plan), strict=True)
    ]
    rows.regression.rows.run_together(searches)
