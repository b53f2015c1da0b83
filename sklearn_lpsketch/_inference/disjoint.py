"""Find many columns that share no row, such as the dummies of the largest factor.

That is an independent set in the graph that joins columns which meet in a row. The
largest is hard to find in general, so columns are ranked by a relaxation, and picked
greedily.
"""

from functools import partial
from operator import add

import numpy as np

from .._kernels import kernels
from .._kernels.levels import BEATEN, UNBEATEN
from .._rows.block import Block
from .._rows.matrix import (
    Array,
    column_sums,
    pattern_of,
)
from .._rows.passes import Pass
from .._rows.rows import Rows

# The relaxation swings from step to step, and ranks better after an even number.
_RELAXATION_STEPS, _MAX_ROUNDS = 6, 10
# The search ends when the undecided columns are at most so many, or this share of those
# that are ruled out.
_FEW, _FEW_SHARE = 50, 0.05


def find_disjoint_columns(rows: Rows, count: Array) -> Array:
    """Return a mask of columns of a sparse X. They have so many nonzeros each."""
    width = len(count)
    is_chosen, is_open = _greedy_round(rows, -count, np.zeros(width, bool), count >= 0)
    if np.count_nonzero(is_open) <= _FEW:
        return is_chosen
    # The score x solves x = 1 / (1 + sum of x over a column's neighbours in each row). It
    # is high for a column whose neighbours each stand in the way of many others.
    score = np.ones(width)
    for _ in range(_RELAXATION_STEPS):
        sums = rows.run(Pass("rank columns", partial(_neighbour_sums, score), add))
        score = 1 / (1 + np.maximum(sums - count * score, 0.0))
    is_chosen, is_open = np.zeros(width, bool), np.ones(width, bool)
    for _ in range(_MAX_ROUNDS):
        is_chosen, is_open = _greedy_round(rows, score, is_chosen, is_open)
        n_out = width - np.count_nonzero(is_chosen | is_open)
        if np.count_nonzero(is_open) <= max(_FEW, _FEW_SHARE * n_out):
            break
    return is_chosen


def _neighbour_sums(score: Array, block: Block) -> Array:
    pattern = pattern_of(block.stored_X)
    return column_sums(pattern, kernels.multiply([pattern], score))


def _greedy_round(
    rows: Rows, score: Array, is_chosen: Array, is_open: Array
) -> tuple[Array, Array]:
    """Choose each open column that is the best in all of its rows."""
    width = len(score)
    place = np.empty(width, np.int32)
    place[np.argsort(-score.astype(np.float32), kind="stable")] = np.arange(width)
    place[~is_open], place[is_chosen] = width, -1
    found = rows.run(Pass("choose columns", partial(_compare, place), np.maximum))
    return is_chosen | (is_open & (found == UNBEATEN)), is_open & (found == BEATEN)


def _compare(place: Array, block: Block) -> Array:
    return kernels.compare_in_rows(block.stored_X, place)
