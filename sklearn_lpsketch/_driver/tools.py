"""The paper's other constructions, from the same stages as the regression."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._rows.matrix import Array
from .._rows.overview import Overview, standardise
from .._rows.rows import Rows
from .._sketch.conditioning import Ellipsoid
from .._sketch.sampling import Sample, importance
from . import sizes
from .plan import Sampling
from .sampling import condition_rows, sample_subspace
from .subspace import gather_whole, sketch_subspace, subspace_of

# Gaussian columns for published scores: each is then off by about 18% at p = 2.
_SCORE_PROJECTIONS = 64


def embedding_sample(rows: Rows, size: int | None, eps: float, how: Sampling) -> Sample:
    """Return a sample that keeps every norm in the span of ``[X y]``."""
    sizes.require_width(rows.storage.shape[1])
    data = standardise(rows).reframe(y_in_span=rows.storage.n_targets > 0)
    size = size or sizes.embedding_sample_size(data.rows.width, eps)
    sizes.require_sample(min(size, len(rows)), data.probe.stored_X)
    return sample_subspace(data, size, how)


def conditioner(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return M, d × rank, such that the rows times M are well conditioned."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None or data.rows.frame.basis is None:
        return np.zeros((rows.width, 0))
    return data.rows.frame.basis.expand(ellipsoid.factor.inverse_factor())


def leverage(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return the rows' norms in a well-conditioned basis, scaled to sum to the rank."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None:
        return np.zeros(len(rows))
    projection = ellipsoid.projection(_SCORE_PROJECTIONS, how.seed_for("projection"))
    scores = data.rows.map("leverage", partial(importance, projection, how.p))
    return scores * (data.rows.width / scores.sum())


def _condition(
    rows: Rows, sketch_size: int | None, how: Sampling
) -> tuple[Overview, Ellipsoid | None]:
    """Return the rows at full rank, and their ellipsoid unless the rank is zero."""
    sizes.require_width(rows.width)
    data = standardise(rows)
    size = sketch_size or sizes.sketch_size(rows.width)
    is_second_round_whole = how.n_rounds == 2 and sizes.first_round_size(
        rows.width
    ) >= len(rows)
    if size >= len(rows) or is_second_round_whole:
        sizes.require_sample(len(rows), data.probe.stored_X)
        subspace = subspace_of(data, gather_whole(data.rows), how.p)
        if how.n_rounds == 2:
            how = replace(how, n_rounds=1, conditioning="rounding")
    else:
        sizes.require_sample(size, np.empty((0, rows.width)))
        subspace = sketch_subspace(data, how, size)
    data = data.reframe(basis=subspace.basis)
    return data, condition_rows(data, subspace, how) if data.rows.width else None
