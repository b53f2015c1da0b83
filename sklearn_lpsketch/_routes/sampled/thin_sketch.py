"""Spare most of the embedding's pass where the columns are dense and well separated."""

import numpy as np

from ..._rows.matrix import stack_rows, to_dense
from ..._rows.overview import Overview
from ..._sketch import sizes
from ..._sketch.algorithms import condition_and_sample
from ..._sketch.coordinates import find_plain_coordinates
from ..._sketch.embedding import THINNING, embed_thinly
from ..._sketch.sampling import InfiniteNormError, Sample
from ..._sketch.settings import Penalised, Sampling
from ..._sketch.subspace import Subspace, find_subspace

# The rows that are read must fill each bucket this many times.
_LEAST_ROWS_PER_BUCKET = 8
# A column must have this share of nonzero entries in the probe, or it may be missed.
_LEAST_FILL = 0.03


def sample_from_thin_sketch(
    data: Overview, size: int, how: Sampling, penalised: Penalised
) -> tuple[Subspace, Sample] | None:
    """Return the subspace and a sample, or None if all the rows must be embedded."""
    rows, probe = data.rows, data.probe
    n_buckets = sizes.sketch_size(rows.width)
    is_long = len(rows) >= THINNING * _LEAST_ROWS_PER_BUCKET * n_buckets
    if not is_long or probe.stored_weight is not None:
        return None
    if np.count_nonzero(to_dense(probe.X), axis=0).min() < _LEAST_FILL * len(probe):
        return None
    sketch = embed_thinly(rows, how.p, n_buckets, how.seed_for("embedding"))
    if not np.isfinite(sketch).all() or not find_plain_coordinates(sketch):
        return None
    subspace = find_subspace(data, lambda _: sketch, how.p, penalised)
    working = data.reframe(coordinates=subspace.coordinates)
    try:
        sample = condition_and_sample(working, subspace, size, how)
    except InfiniteNormError:  # the full embedding names the cause
        return None
    # Huge rows that the sketch did not see are in the sample, and may need new
    # coordinates.
    heavy = sample.block.take(np.flatnonzero(sample.inverse_probability == 1))
    if len(heavy):
        sketch = stack_rows([subspace.sketch, heavy.matrix()])
        if not find_plain_coordinates(sketch):
            return None
    return subspace, sample
