"""Condition and sample: the steps that regression and the public tools share."""

from dataclasses import replace

import numpy as np

from .._rows import random
from .._rows.arrow import plus_diagonal, structured_gram
from .._rows.matrix import Matrix, absolute_sums, stack_rows
from .._rows.overview import Overview
from .._solvers.cholesky import factorise
from .._solvers.design import Design
from . import sizes
from .conditioning import Ellipsoid, condition, condition_roughly
from .sampling import Sample, sample_rows, select_rows
from .settings import Sampling
from .subspace import Subspace, gather_whole, sketch_subspace

# A sample is taken to lack a direction in which it has less than this share of the
# sketch's squares. Rows are added at most this many times.
_LACKING, _MAX_COMPLETIONS = 1e-9, 3


def condition_rows(data: Overview, subspace: Subspace, how: Sampling) -> Ellipsoid:
    """Condition on the sketch and, in a second round, on a first sample (Algorithm 2).

    `data` is in the subspace's coordinates.
    """
    disjoint = data.rows.frame.disjoint_columns()
    if disjoint is not None or (how.is_tamed and how.conditioning == "rounding"):
        design = Design(subspace.sketch, data.rows.crew, disjoint)
        seed = how.seed_for("conditioning")
        ellipsoid = condition_roughly(design, subspace.gram, how.p, seed)
    else:
        ellipsoid = condition(subspace.sketch, how.p, how.conditioning)
    if how.n_rounds == 1 or disjoint is not None:
        return ellipsoid
    size = sizes.first_round_size(data.rows.width)
    first_round = replace(how, seed=how.seed_for("first round"))
    first = draw_sample(data, subspace, ellipsoid, size, first_round)
    return condition(_with_penalty(first.embedded(how.p), subspace), how.p, "rounding")


def draw_sample(
    data: Overview, subspace: Subspace, ellipsoid: Ellipsoid, size: int, how: Sampling
) -> Sample:
    """Sample by estimated row norms, and add rows for any direction that was missed."""
    projection = ellipsoid.projection(how.n_projections, how.seed_for("projection"))
    sample = sample_rows(
        data.rows, data.probe, projection, how.p, size, how.seed_for("sample")
    )
    diagonal = absolute_sums(subspace.sketch, power=2)
    for attempt in range(_MAX_COMPLETIONS):
        seed = how.seed_for(f"completion {attempt}")
        squares = sample.block.gram(sample.weight ** (2 / how.p), crew=data.rows.crew)
        if subspace.penalty is not None:
            disjoint = data.rows.frame.disjoint_columns()
            squares = squares + structured_gram(_penalty_rows(subspace), disjoint)
        # Where the sample has nothing, this solve magnifies a random vector 1 / _LACKING
        # times. Rows that have those directions then stand out by their norms.
        factor = factorise(plus_diagonal(squares, _LACKING * diagonal), data.rows.crew)
        draws = random.probes(seed, len(squares), sizes.PROJECTIONS)
        response = _LACKING * factor.solve(draws * np.sqrt(diagonal)[:, None])
        n_lacking = diagonal @ (response**2).sum(axis=1)
        if n_lacking < 0.01:
            break
        # No row of the sample has these directions, so its norms are a floor.
        floor = sample.block.weigh(sample.block.squared_norms(response)).max(initial=0.0)
        count, held = sizes.completion_size(n_lacking), sample.block.index
        added = select_rows(data.rows, response, 2.0, 1e6 * floor, count, seed, held)[0]
        if not len(added):
            break
        sample = sample.including(added)
    return sample


def _with_penalty(matrix: Matrix, subspace: Subspace) -> Matrix:
    if subspace.penalty is None:
        return matrix
    return stack_rows([matrix, _penalty_rows(subspace)])


def _penalty_rows(subspace: Subspace) -> Matrix:
    assert subspace.penalty is not None
    return subspace.sketch[-len(subspace.penalty.columns) :]


def sample_subspace(
    data: Overview, size: int, how: Sampling, subspace: Subspace | None = None
) -> Sample:
    """Return about `size` rows that keep the ℓp norms of the working matrix's span.

    The sample is in the frame of `data`. Where it would be no smaller, it is the data.
    """
    if size >= len(data.rows):
        return gather_whole(data.rows)
    subspace = subspace or sketch_subspace(data, how)
    if not subspace.rank:  # every row is zero, so any will do
        share = data.probe.weight.sum() / data.total_weight
        return Sample(data.probe, np.full(len(data.probe), 1 / share))
    reduced = data.reframe(basis=subspace.basis)
    ellipsoid = condition_rows(reduced, subspace, how)
    return draw_sample(reduced, subspace, ellipsoid, size, how).seen_through(
        data.rows.frame
    )
