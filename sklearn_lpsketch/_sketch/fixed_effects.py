"""Many sparse columns: eliminate those that share no row, and keep the sketch sparse."""

import numpy as np

from .._objective.terms import Term
from .._rows import random
from .._rows.matrix import Array
from .._rows.overview import Overview
from . import sizes
from .disjoint import count_and_measure, find_disjoint_columns
from .sampling import sample_rows
from .settings import Penalised, Sampling
from .subspace import Subspace, subspace_of


def with_disjoint_columns(
    data: Overview, p: float, term: Term | None = None
) -> tuple[Overview, Array]:
    """Return sparse `data` knowing its disjoint columns, and each column's p-norm."""
    count, norms = count_and_measure(data.rows, p)
    disjoint = find_disjoint_columns(data.rows, count)
    if term is not None:
        disjoint &= ~term.is_coupled[int(data.rows.frame.intercept) :]
    return data.reframe(disjoint=disjoint), norms


def sparse_subspace(
    data: Overview, norms: Array, how: Sampling, penalised: Penalised
) -> Subspace:
    """Find the subspace from a sample, as an embedding would add up disjoint columns.

    Rows are drawn by their lengths once each column has norm 1. For dummies that is
    nearly the ideal: every level gets about as many rows.
    """
    rows = data.rows
    if rows.frame.intercept:
        norms = np.concatenate([[data.total_weight ** (1 / how.p)], norms])
    draws = random.probes(
        how.seed_for("column projection"), rows.width, sizes.PROJECTIONS
    )
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    projection = draws / np.where(norms > 0, norms, np.inf)[:, None]
    size = sizes.sparse_sketch_size(rows.width)
    sample = sample_rows(
        rows, data.probe, projection, how.p, size, how.seed_for("embedding")
    )
    return subspace_of(data, sample, how.p, penalised)
