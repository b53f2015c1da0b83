"""The paper's other constructions, from the same stages as the regression."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._rows.matrix import Array
from .._rows.rows import Rows
from .._sketch.conditioning import Ellipsoid
from .._sketch.sampling import Sample, importance
from .._sketch.standardize import Overview, standardize
from . import sizes
from .subspace import (
    Sampling,
    condition_rows,
    sample_subspace,
    sketch_subspace,
    whole_subspace,
)

# Gaussian columns for published scores: each is then off by about 18% at p = 2.
_SCORE_PROJECTIONS = 64


def embedding_sample(rows: Rows, size: int | None, eps: float, how: Sampling) -> Sample:
    """Return a sample that keeps every norm in the span of ``[X y]``."""
    sizes.require_width(rows.storage.shape[1])
    data = standardize(rows).reframe(y_in_span=rows.storage.n_targets > 0)
    size = size or sizes.embedding_sample_size(data.rows.width, eps)
    sizes.require_sample(min(size, len(rows)), data.probe.stored_X)
    return sample_subspace(data, size, how)


def conditioner(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return M, d × rank, such that the rows times M are well conditioned."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None or data.rows.frame.coordinates is None:
        return np.zeros((rows.width, 0))
    return data.rows.frame.coordinates.expand(ellipsoid.factor.inverse_factor())


def leverage(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return the rows' norms in a well-conditioned basis, scaled to sum to the rank."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None:
        return np.zeros(len(rows))
    projection = ellipsoid.projection(_SCORE_PROJECTIONS, how.seed_for(3))
    scores = data.rows.map("leverage", partial(importance, projection, how.p))
    return scores * (data.rows.width / scores.sum())


def _condition(
    rows: Rows, sketch_size: int | None, how: Sampling
) -> tuple[Overview, Ellipsoid | None]:
    """Return the rows at full rank, and their ellipsoid unless the rank is zero."""
    sizes.require_width(rows.width)
    data = standardize(rows)
    size = sketch_size or sizes.sketch_size(rows.width)
    is_second_round_whole = how.n_rounds == 2 and sizes.first_round_size(
        rows.width
    ) >= len(rows)
    if size >= len(rows) or is_second_round_whole:
        sizes.require_sample(len(rows), data.probe.stored_X)
        subspace = whole_subspace(data.rows, how.p)[0]
        if how.n_rounds == 2:
            how = replace(how, n_rounds=1, conditioning="rounding")
    else:
        sizes.require_sample(size, np.empty((0, rows.width)))
        subspace = sketch_subspace(data.rows, how, size)
    data = data.using(subspace.span.coordinates)
    return data, condition_rows(data, subspace, how) if data.rows.width else None
