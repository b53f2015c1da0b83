"""The sample that the public sampler draws."""

from .._rows import limits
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
    advice = "Give the sampler a smaller sample_size or a larger eps."
    limits.require_sample(data, size, advice, rows.storage.n_targets)
    return sample_subspace(data, size, how)
