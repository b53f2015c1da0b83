"""Many dense columns: the ℓ2 sketch preconditions a first-order method."""

from dataclasses import replace

import numpy as np

from ..._refine.bandwidth import Bandwidth
from ..._refine.first_solve import set_up, warm_starts
from ..._refine.plan import Plan
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import to_dense
from ..._rows.overview import Overview
from ..._sketch import sizes
from ..._sketch.algorithms import draw_sample
from ..._sketch.conditioning import condition_roughly
from ..._sketch.embedding import embed
from ..._sketch.subspace import find_subspace
from ..._solvers.design import Design
from ..model import Fit
from .huber import Preconditioner
from .power import refine_smooth_by_gradients
from .quantile import refine_by_gradients

# After this many passes, or half of those allowed, the preconditioner is taken not to
# suit the data, as happens where a few rows are far longer than the rest.
_MAX_PASSES = 45


def suits(data: Overview, plan: Plan) -> bool:
    """Whether this route is likely to be the quickest."""
    loss, rows = plan.losses[0], data.rows
    if not plan.certify or plan.sample_size or np.any(plan.alpha):
        return False
    if plan.p == 2 or (plan.p > 1 and loss.is_kinked):
        return False
    return sizes.suits_gradients(data.probe.stored_X, len(rows), plan.least_side)


def fit_by_gradients(data: Overview, plan: Plan) -> tuple[Fit | None, int]:
    """Return the fit, or None if the general route is needed, and the passes made."""
    plan = replace(plan, max_passes=min(plan.max_passes // 2, _MAX_PASSES))
    rows, how = data.rows, replace(plan.sampling, p=2.0)
    size, seed = sizes.preconditioner_size(rows.width), how.seed_for("embedding")
    joined = embed(rows.reframe(y_in_span=True), 2.0, size, seed)
    plain, targets = joined[:, : rows.width], to_dense(joined[:, rows.width :])
    subspace = find_subspace(
        data,
        lambda rows: embed(rows, 2.0, size, seed) if rows.frame.basis else plain,
        2.0,
        plan.penalised,
    )
    if not subspace.rank or subspace.basis.is_faint.any():
        return None, 0
    regression, tasks = set_up(data, subspace, plan)
    sketch = Design(subspace.sketch, rows.crew)
    ellipsoid = condition_roughly(sketch, subspace.gram, 2.0, seed)
    count = sizes.least_spanning_size(rows.width)
    sample = draw_sample(regression.data, subspace, ellipsoid, count, how)
    held, factor = (
        WorkingSet.of(regression, sample.block, sample.inverse_probability),
        ellipsoid.factor,
    )
    preconditioner = Preconditioner(
        factor, factor.inverse_diagonal(), Bandwidth(sample.projection)
    )
    # Rows of the data that follow the embedding's are there for the rank.
    targets = np.concatenate(
        [targets, np.zeros((sketch.n_rows - size, targets.shape[1]))]
    )
    least_squares = factor.solve(sketch.transposed_dot(targets)).T
    starts = warm_starts(tasks, plan) or [least_squares[task.target] for task in tasks]
    refine = refine_by_gradients if plan.p == 1 else refine_smooth_by_gradients
    searches = [
        refine(t, held, preconditioner, z) for t, z in zip(tasks, starts, strict=True)
    ]
    is_done = all(regression.rows.run_together(searches))
    fit = Fit(tasks, subspace.rank, sample.block, len(sample.block))
    return fit if is_done else None, max(task.n_passes for task in tasks)
