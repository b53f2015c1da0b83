"""A well-conditioned basis of the column space, and the rows' leverage in it."""

from dataclasses import replace

import numpy as np

from .._rows import limits
from .._rows.matrix import Array
from .._rows.overview import Overview, standardise
from .._rows.rows import Rows
from .._sketch import sizes
from .._sketch.algorithms import condition_rows
from .._sketch.conditioning import Ellipsoid
from .._sketch.sampling import gather_whole
from .._sketch.settings import Sampling
from .._sketch.subspace import sketch_subspace, subspace_of
from .leverage import leverage


def conditioner(rows: Rows, sketch_size: int | None, how: Sampling) -> Array:
    """Return M, d × rank, such that the rows times M are well conditioned."""
    data, ellipsoid = _condition(rows, sketch_size, how)
    if ellipsoid is None or data.rows.frame.coordinates is None:
        return np.zeros((rows.width, 0))
    return data.rows.frame.coordinates.expand(ellipsoid.inverse_factor())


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
        limits.require_sample(
            data, len(rows), "Set n_rounds=1 and a smaller sketch_size."
        )
        subspace = subspace_of(data, gather_whole(data.rows), how.p)
        if how.n_rounds == 2:
            how = replace(how, n_rounds=1, conditioning="rounding")
    else:
        limits.require_entries(size, rows.width, "Set a smaller sketch_size.")
        subspace = sketch_subspace(data, how, size)
    data = data.reframe(coordinates=subspace.coordinates)
    return data, condition_rows(data, subspace, how) if data.rows.width else None
