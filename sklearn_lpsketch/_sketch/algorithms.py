"""The paper's Algorithms 1 and 2, up to the small problem that they solve."""

from dataclasses import replace

import numpy as np

from .._rows.matrix import stack_rows
from .._rows.overview import Overview
from .._solvers.design import Design
from . import sizes
from .completion import completed
from .conditioning import Ellipsoid, condition, condition_roughly
from .sampling import Sample, gather_whole, sample_rows
from .settings import Sampling
from .subspace import Subspace, sketch_subspace


def sample_subspace(
    data: Overview, size: int, how: Sampling, subspace: Subspace | None = None
) -> Sample:
    """Return about `size` rows that keep the ℓp norms of the working matrix's span.

    That is Algorithm 1: embed, condition and sample. The sample is in the frame of
    `data`. Where it would be no smaller, it is the data.
    """
    if size >= len(data.rows):
        return gather_whole(data.rows)
    subspace = subspace or sketch_subspace(data, how)
    if not subspace.rank:  # every row is zero, so any will do
        share = data.probe.weight.sum() / data.total_weight
        return Sample(data.probe, np.full(len(data.probe), 1 / share))
    working = data.reframe(coordinates=subspace.coordinates)
    return condition_and_sample(working, subspace, size, how).seen_through(
        data.rows.frame
    )


def condition_and_sample(
    data: Overview, subspace: Subspace, size: int, how: Sampling
) -> Sample:
    """Here and below, `data` is in the subspace's coordinates."""
    return draw_sample(data, subspace, condition_rows(data, subspace, how), size, how)


def condition_rows(data: Overview, subspace: Subspace, how: Sampling) -> Ellipsoid:
    """Condition on the sketch and, in Algorithm 2, again on a first sample."""
    ordering = data.rows.frame.working_ordering()
    if ordering is not None or (how.is_truncated and how.conditioning == "rounding"):
        design = Design(subspace.sketch, data.rows.crew, ordering)
        ellipsoid = condition_roughly(
            design, subspace.gram, how.p, how.seed_for("conditioning")
        )
    else:
        ellipsoid = condition(subspace.sketch, how.p, how.conditioning)
    if how.n_rounds == 1 or ordering is not None:
        return ellipsoid
    size = sizes.first_round_size(data.rows.width)
    first_round = replace(how, seed=how.seed_for("first round"))
    first = draw_sample(data, subspace, ellipsoid, size, first_round).embedded(how.p)
    if subspace.n_term_rows:
        first = stack_rows([first, subspace.term_rows])
    return condition(first, how.p, "rounding")


def draw_sample(
    data: Overview, subspace: Subspace, ellipsoid: Ellipsoid, size: int, how: Sampling
) -> Sample:
    """Sample by estimated row norms, and add rows for any direction that was missed."""
    projection = ellipsoid.projection(how.n_projections, how.seed_for("projection"))
    sample = sample_rows(
        data.rows, data.probe, projection, how.p, size, how.seed_for("sample")
    )
    return completed(sample, data.rows, subspace, how)
