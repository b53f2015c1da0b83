"""Add rows to a sample that lacks some of the sketch's directions."""

import numpy as np

from .._rows import random
from .._rows.matrix import absolute_sums
from .._rows.rows import Rows
from .._rows.sparse_gram import plus_diagonal, structured_gram
from .._solvers.factor import factorise
from . import sizes
from .sampling import Sample, select_rows
from .settings import Sampling
from .subspace import Subspace

# A sample is taken to lack a direction in which it has less than this share of the
# sketch's squares. Rows are added at most this many times.
_LACKING, _MAX_COMPLETIONS = 1e-9, 3


def completed(sample: Sample, rows: Rows, subspace: Subspace, how: Sampling) -> Sample:
    """Return the sample with those rows. `rows` are in the subspace's coordinates."""
    diagonal = absolute_sums(subspace.sketch, power=2)
    for attempt in range(_MAX_COMPLETIONS):
        seed = how.seed_for(f"completion {attempt}")
        squares = sample.block.gram(sample.weight ** (2 / how.p), crew=rows.crew)
        if subspace.n_term_rows:
            squares += structured_gram(subspace.term_rows, rows.frame.working_ordering())
        # Where the sample has nothing, this solve magnifies a random vector 1 / _LACKING
        # times. Rows that have those directions then stand out by their norms.
        factor = factorise(plus_diagonal(squares, _LACKING * diagonal), rows.crew)
        draws = random.probes(seed, len(squares), sizes.PROJECTIONS)
        response = _LACKING * factor.solve(draws * np.sqrt(diagonal)[:, None])
        n_lacking = diagonal @ (response**2).sum(axis=1)
        if n_lacking < 0.01:
            break
        # No row of the sample has these directions, so its norms are a floor.
        floor = sample.block.weigh(sample.block.squared_norms(response)).max(initial=0.0)
        count, known = sizes.completion_size(n_lacking), sample.block.index
        added = select_rows(rows, response, 2.0, 1e6 * floor, count, seed, known)[0]
        if not len(added):
            break
        sample = sample.including(added)
    return sample
