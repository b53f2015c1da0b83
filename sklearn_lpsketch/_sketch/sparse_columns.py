"""Many sparse columns: order them for elimination, and keep the sketch sparse."""

from operator import add

import numpy as np

from .._objective.terms import Term
from .._rows import random
from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.matrix import Array, absolute_sums, column_sums, pattern_of
from .._rows.overview import Overview
from .._rows.passes import Pass
from .._rows.rows import Rows
from . import sizes
from .column_graph import order_columns
from .sampling import sample_rows
from .settings import Penalised, Sampling
from .subspace import Subspace, subspace_of


def with_ordering(
    data: Overview, p: float, term: Term | None = None
) -> tuple[Overview, Array]:
    """Return sparse `data` knowing the ordering of its columns, and their p-norms."""
    count, norms = count_and_measure(data.rows, p)
    coupled = None
    if term is not None and term.is_coupled.any():
        coupled = term.where(~term.is_single).matrix[:, int(data.rows.frame.intercept) :]
    return data.reframe(ordering=order_columns(data, count, coupled)), norms


def count_and_measure(rows: Rows, p: float) -> tuple[Array, Array]:
    """Return each sparse column's number of nonzeros, and roughly its p-norm."""
    count, mass, total = rows.run(Pass("count entries", _column_totals, add))
    require_finite(rows, total)
    return count, total / np.maximum(mass, 1e-300) * mass ** (1 / p)


def _column_totals(block: Block) -> Array:
    X, weight = block.X, block.weight
    pattern = pattern_of(X)
    count = column_sums(pattern)
    mass = count if block.stored_weight is None else column_sums(pattern, weight)
    return np.array([count, mass, absolute_sums(X, weight)])


def sparse_subspace(
    data: Overview, norms: Array, how: Sampling, penalised: Penalised
) -> Subspace:
    """Find the subspace from a sample, as an embedding would add up sparse rows.

    Rows are drawn by their lengths once each column has norm 1. For dummies that is
    nearly the ideal: every level gets about as many rows.
    """
    rows = data.rows
    if rows.frame.intercept:
        norms = np.concatenate([[data.total_weight ** (1 / how.p)], norms])
    draws = random.unit_probes(
        how.seed_for("column projection"), rows.width, sizes.PROJECTIONS
    )
    projection = draws / np.where(norms > 0, norms, np.inf)[:, None]
    size = sizes.sparse_sketch_size(rows.width)
    sample = sample_rows(
        rows, data.probe, projection, how.p, size, how.seed_for("embedding")
    )
    return subspace_of(data, sample, how.p, penalised)
