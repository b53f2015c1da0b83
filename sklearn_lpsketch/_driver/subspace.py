"""Embed, condition and sample: the steps that regression and the public tools share."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows import random
from .._rows.matrix import Matrix
from .._rows.rows import Rows
from .._sketch.conditioning import Ellipsoid, condition
from .._sketch.embedding import embed
from .._sketch.finite import require_finite
from .._sketch.sampling import Sample, sample_rows
from .._sketch.span import Span, complete_span, find_span
from .._sketch.standardize import Overview
from . import sizes


@dataclass(frozen=True)
class Sampling:
    """How rows are sampled."""

    p: float
    conditioning: str
    n_rounds: int
    seed: int
    is_tamed: bool = False  # whether to depart from the paper by `sizes.entry_limit`
    n_projections: int = sizes.PROJECTIONS

    def seed_for(self, step: int) -> int:
        return random.child_seed(self.seed, step)


@dataclass(frozen=True)
class Subspace:
    """A small matrix that spans just what the rows do, and keeps their norms roughly."""

    sketch: Matrix
    span: Span

    @classmethod
    def of(cls, matrix: Matrix) -> "Subspace":
        return cls(matrix, find_span(matrix))


def sketch_subspace(rows: Rows, how: Sampling, size: int | None = None) -> Subspace:
    """Embed the rows, and restore any direction that the embedding lost."""
    size = size or sizes.sketch_size(rows.width)
    limit = sizes.entry_limit(len(rows), size, how.p) if how.is_tamed else np.inf
    sketch = embed(rows, how.p, size, how.seed_for(0), limit=limit)
    span, sketch, _ = complete_span(rows, sketch, how.p, how.seed_for(1))
    return Subspace(sketch, span)


def whole_subspace(rows: Rows, p: float) -> tuple[Subspace, Sample]:
    """Let rows that are few stand for themselves."""
    block = rows.gather()
    require_finite(rows, block.X)
    sample = Sample.whole(block)
    return Subspace.of(sample.embedded(p)), sample


def condition_rows(data: Overview, subspace: Subspace, how: Sampling) -> Ellipsoid:
    """Condition on the sketch and, in a second round, on a first sample (Algorithm 2).

    `data` is in the subspace's coordinates.
    """
    sketch = subspace.span.coordinates.apply(subspace.sketch)
    ellipsoid = condition(sketch, how.p, how.conditioning)
    if how.n_rounds == 1:
        return ellipsoid
    size = sizes.first_round_size(data.rows.width)
    first = draw_sample(data, ellipsoid, size, replace(how, seed=how.seed_for(2)))
    return condition(first.embedded(how.p), how.p, "rounding")


def draw_sample(data: Overview, ellipsoid: Ellipsoid, size: int, how: Sampling) -> Sample:
    """Sample by estimated row norms, and add rows for any direction that was missed."""
    projection = ellipsoid.projection(how.n_projections, how.seed_for(3))
    sample = sample_rows(data.rows, data.probe, projection, how.p, size, how.seed_for(4))
    added = complete_span(data.rows, sample.embedded(how.p), how.p, how.seed_for(5))[2]
    return sample.including(added)


def sample_subspace(
    data: Overview, size: int, how: Sampling, subspace: Subspace | None = None
) -> Sample:
    """Return about `size` rows that keep the ℓp norms of the working matrix's span.

    The sample is in the frame of `data`. Where it would be no smaller, it is the data.
    """
    if size >= len(data.rows):
        return whole_subspace(data.rows, how.p)[1]
    subspace = subspace or sketch_subspace(data.rows, how)
    if not subspace.span.coordinates.rank:  # every row is zero, so any will do
        return data.rough_sample()
    reduced = data.using(subspace.span.coordinates)
    sample = draw_sample(reduced, condition_rows(reduced, subspace, how), size, how)
    return sample.seen_through(data.rows.frame)
