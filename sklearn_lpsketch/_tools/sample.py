"""The sample that the public sampler draws."""

from .._rows import limits
from .._rows.matrix import entries_per_row
from .._rows.overview import standardise
from .._rows.rows import Rows
from .._sketch import sizes
from .._sketch.algorithms import sample_subspace
from .._sketch.sampling import Sample
from .._sketch.settings import Sampling


def embedding_sample(rows: Rows, size: int | None, eps: float, how: Sampling) -> Sample:
    """Return a sample that keeps every norm in the span of ``[X y]``."""
    data = standardise(rows).reframe(y_in_span=rows.storage.n_targets > 0)
    size = size or sizes.embedding_sample_size(data.rows.width, eps)
    row_entries = entries_per_row(data.probe.stored_X) + rows.storage.n_targets
    advice = "Give the sampler a smaller sample_size or a larger eps."
    limits.require_entries(min(size, len(rows)), row_entries, advice)
    return sample_subspace(data, size, how)
