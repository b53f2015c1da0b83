"""Many dense columns: the ℓ2 sketch preconditions a first-order method."""

from dataclasses import replace

from ..._proof.proof import Proof
from ..._refine.bandwidth import Bandwidth
from ..._refine.first_solve import warm_starts
from ..._refine.outcome import Fit, GaveUp
from ..._refine.plan import Plan
from ..._refine.task import set_up
from ..._refine.working_set import WorkingSet
from ..._rows import limits
from ..._rows.rows import own_threads_only
from ..._sketch import sizes
from ..._sketch.algorithms import draw_sample
from ..._sketch.conditioning import condition_roughly
from ..._sketch.settings import UNPENALISED
from ..._sketch.subspace import embed_with_targets
from ..._solvers.design import Design
from .huber import Preconditioner
from .power import refine_power_by_gradients
from .quantile import refine_by_gradients

# After this many passes, or half of those allowed, the preconditioner is taken not to
# suit the data, as happens where a few rows are far longer than the rest.
_MAX_PASSES = 45


def fit_by_gradients(proof: Proof, plan: Plan) -> Fit | GaveUp:
    """Give up if the preconditioner does not suit the data."""
    limits.require_width(proof.data.rows.storage.shape[1])
    with own_threads_only(proof.data.rows, proof.data.rows.dense_width):
        return _fit(
            proof, replace(plan, max_passes=min(plan.max_passes // 2, _MAX_PASSES))
        )


def _fit(proof: Proof, plan: Plan) -> Fit | GaveUp:
    rows, how = proof.data.rows, replace(plan.sampling, p=2.0)
    size, seed = sizes.preconditioner_size(rows.width), how.seed_for("embedding")
    subspace, targets = embed_with_targets(proof.data, size, seed, UNPENALISED)
    if not subspace.rank or subspace.coordinates.is_nearly_null.any():
        return GaveUp()
    tasks = set_up(proof, subspace, plan)
    regression = tasks[0].regression
    sketch = Design(subspace.sketch, rows.crew)
    ellipsoid = condition_roughly(sketch, subspace.gram, 2.0, seed)
    count = sizes.least_spanning_size(rows.width)
    sample = draw_sample(regression.data, subspace, ellipsoid, count, how)
    working_set, factor = (
        WorkingSet.of(regression, sample.block, sample.inverse_probability),
        ellipsoid.factor,
    )
    preconditioner = Preconditioner(
        factor, factor.inverse_diagonal(), Bandwidth(sample.projection)
    )
    least_squares = factor.solve(sketch.transposed_dot(targets)).T
    starts = warm_starts(tasks, plan) or [least_squares[task.target] for task in tasks]
    refine = refine_by_gradients if plan.p == 1 else refine_power_by_gradients
    searches = [
        refine(t, working_set, preconditioner, z)
        for t, z in zip(tasks, starts, strict=True)
    ]
    if not all(regression.rows.run_together(searches)):
        return GaveUp(max(task.n_passes for task in tasks))
    return Fit(tasks, subspace.rank, sample.block, len(sample.block))
