"""The paper's other constructions, from the same stages as the regression."""

from dataclasses import replace

import numpy as np

from .._rows.matrix import Array
from .._rows.overview import Overview, standardise
from .._rows.rows import Rows
from .._sketch.conditioning import Ellipsoid
from .._sketch.sampling import Sample
from . import sizes
from .leverage import leverage
from .plan import Sampling
from .sampling import condition_rows, sample_subspace
from .subspace import gather_whole, sketch_subspace, subspace_of


def embedding_sample(rows: Rows, size: int | None, eps: float, how: Sampling) -> Sample:
    """Return a sample that keeps every norm in the span of ``[X y]``."""
    data = standardise(rows).reframe(y_in_span=rows.storage.n_targets > 0)
    size = size or sizes.embedding_sample_size(data.rows.width, eps)
    row_entries = sizes.entries_per_row(data.probe.stored_X) + rows.storage.n_targets
    advice = "Give the sampler a smaller sample_size or a larger eps."
    sizes.require_entries(min(size, len(rows)), row_entries, advice)
    return sample_subspace(data, size, how)


def conditioner(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return M, d × rank, such that the rows times M are well conditioned."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None or data.rows.frame.basis is None:
        return np.zeros((rows.width, 0))
    return data.rows.frame.basis.expand(ellipsoid.inverse_factor())


def leverage_of_rows(
    rows: Rows, sketch_size: int | None, eps: float, how: Sampling
) -> Array:
    """Return every row's leverage, starting from a well-conditioned basis."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None:
        return np.zeros(len(rows))
    whitening = ellipsoid.inverse_factor()
    return leverage(data.rows, whitening, how.p, eps, how.seed_for("projection"))


def _condition(
    rows: Rows, sketch_size: int | None, how: Sampling
) -> tuple[Overview, Ellipsoid | None]:
    """Return the rows at full rank, and their ellipsoid unless the rank is zero."""
    data = standardise(rows)
    size = sketch_size or sizes.sketch_size(rows.width)
    is_second_round_whole = how.n_rounds == 2 and sizes.first_round_size(
        rows.width
    ) >= len(rows)
    if size >= len(rows) or is_second_round_whole:
        advice = "Set n_rounds=1 and a smaller sketch_size."
        sizes.require_entries(
            len(rows), sizes.entries_per_row(data.probe.stored_X), advice
        )
        subspace = subspace_of(data, gather_whole(data.rows), how.p)
        if how.n_rounds == 2:
            how = replace(how, n_rounds=1, conditioning="rounding")
    else:
        sizes.require_entries(size, rows.width, "Set a smaller sketch_size.")
        subspace = sketch_subspace(data, how, size)
    data = data.reframe(basis=subspace.basis)
    return data, condition_rows(data, subspace, how) if data.rows.width else None
