"""One pass over a stream: merge each chunk into a weighted sample, and reduce it.

Reducing keeps surely the rows whose weight already stands for their share. So a row's
chance only falls as others arrive, errors do not compound, and one level is enough.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._refine.plan import Plan, standardised
from .._rows import limits
from .._rows.frame import Frame
from .._rows.matrix import Array, Matrix, entries_per_row, stack_rows
from .._rows.memory import MemoryStorage
from .._rows.overview import Overview
from .._rows.rows import Rows
from .._sketch import sizes
from .._sketch.algorithms import sample_subspace
from .._sketch.sampling import Sample, gather_whole
from .._sketch.subspace import subspace_of
from .linear_models import fit_linear_models
from .model import Model

# Rows once lost cannot return, so their norms are estimated more closely than in a fit.
_PROJECTIONS = 64
# A chunk up to this many sample sizes is merged whole; a larger one is sampled first.
_CHUNK_SAMPLES = 4


@dataclass(frozen=True)
class Reservoir:
    """Weighted rows that stand for all those seen. Its fields are stored as a dict."""

    X: Matrix
    y: Array
    weight: Array
    total_weight: float
    n_rows: int


def absorb(reservoir: Reservoir | None, chunk: Rows, plan: Plan) -> Reservoir:
    """Return a new reservoir that stands for this one and the `chunk`."""
    data = _spanning(chunk, plan)
    size = plan.sample_size or sizes.final_sample_size(
        data.rows.width, plan.eps, plan.objective.least_side
    )
    limits.require_entries(
        min(size, len(chunk) + (reservoir.n_rows if reservoir else 0)),
        entries_per_row(data.probe.stored_X) + chunk.storage.n_targets,
        "Set a smaller sample_size, or raise eps.",
    )
    seed = plan.sampling.seed_for(f"chunk after {reservoir.n_rows if reservoir else 0}")
    how = replace(plan.sampling, seed=seed, n_rounds=2, n_projections=_PROJECTIONS)
    X, y, weight = _stored(sample_subspace(data, _CHUNK_SAMPLES * size, how))
    total_weight, n_rows = data.total_weight * data.rows.frame.weight_scale, len(chunk)
    if reservoir is not None:
        X, y = stack_rows([reservoir.X, X]), np.concatenate([reservoir.y, y])
        weight = np.concatenate([reservoir.weight, weight])
        total_weight, n_rows = (
            total_weight + reservoir.total_weight,
            n_rows + reservoir.n_rows,
        )
    if len(weight) > 1.5 * size:
        merged = _spanning(replace(chunk, storage=MemoryStorage(X, y, weight)), plan)
        how = replace(
            how, seed=how.seed_for("reduction"), n_rounds=1, conditioning="rounding"
        )
        exact = subspace_of(merged, gather_whole(merged.rows), plan.p)
        X, y, weight = _stored(sample_subspace(merged, size, how, exact))
    return Reservoir(X, y, weight, total_weight, n_rows)


def fit_reservoir(reservoir: Reservoir, chunk: Rows, plan: Plan) -> Model:
    """Solve on the reservoir. The rows are gone, so there is no objective or bound."""
    rows = replace(
        chunk, storage=MemoryStorage(reservoir.X, reservoir.y, reservoir.weight)
    )
    alpha = plan.objective.alpha * reservoir.total_weight / reservoir.weight.sum()
    plan = replace(plan.with_objective(alpha=alpha), certify=False, sample_size=len(rows))
    model = fit_linear_models(rows, plan)
    return replace(model, results=[replace(r, objective=np.nan) for r in model.results])


def _spanning(rows: Rows, plan: Plan) -> Overview:
    return standardised(rows, plan).reframe(y_in_span=True)


def _stored(sample: Sample) -> tuple[Matrix, Array, Array]:
    plain = sample.seen_through(Frame())
    return plain.block.X, plain.block.stored_y, plain.weight
