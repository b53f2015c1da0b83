"""Find a factor with so many levels that its dummies are left out as fixed effects.

The largest set of disjoint columns is a start. But it may have a treatment's dummies in
place of those of the treated units, and so cover fewer rows than the factor does.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import add

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._rows.block import Block
from .._rows.matrix import Array, Matrix, absolute_sums, column_sums, take_columns
from .._rows.overview import Overview
from .._rows.passes import Pass
from .._rows.views import as_sparse
from .._sketch import sizes
from .._sketch.sparse_columns import count_and_measure
from .disjoint import find_disjoint_columns

# Disjoint columns are left out if they are so many, and such a share of all.
_MANY_LEVELS, _LEVELS_SHARE = 400, 0.25
# A level that the set lacks has at most this many times the rows of its largest.
_LARGER = 2
# If this share of the levels have one stem in their names, the others are no levels.
_NAMED_ALIKE = 0.9


def find_factor(data: Overview, stems: Sequence[str]) -> Array:
    """Return a mask of the columns of X. `stems` are their names without the levels."""
    if not sizes.are_many_and_sparse(data.probe.stored_X):
        return np.zeros(len(stems), bool)
    data = as_sparse(data)
    is_level = find_disjoint_columns(data.rows, count_and_measure(data.rows, 1.0)[0])
    if is_level.sum() < max(_MANY_LEVELS, _LEVELS_SHARE * data.rows.width):
        return np.zeros(len(stems), bool)
    totals = data.rows.run(Pass("levels", partial(_totals, is_level), add))
    count, uncovered, total, squares = totals
    is_dummy = np.isclose(total**2, count * squares, 1e-6, 0.0)
    is_level = is_level & is_dummy
    if is_level.sum() < _MANY_LEVELS / 2:
        return np.zeros(len(stems), bool)
    is_rival = is_dummy & (uncovered > 0) & (count <= _LARGER * count[is_level].max())
    if is_rival.any():
        is_level = _completed(data, is_level, np.flatnonzero(is_rival), count)
    every = np.array(stems, object)
    stem, n_alike = Counter(every[is_level]).most_common(1)[0]
    is_named = n_alike >= _NAMED_ALIKE * is_level.sum()
    return is_level & (every == stem) if is_named else is_level


def _pattern(block: Block) -> Matrix:
    return (block.X != 0).astype(float)


def _totals(is_level: Array, block: Block) -> Array:
    X, pattern = block.X, _pattern(block)
    uncovered = column_sums(pattern, 1.0 * (pattern @ is_level == 0))
    return np.array(
        [column_sums(pattern), uncovered, column_sums(X), absolute_sums(X, power=2)]
    )


def _completed(data: Overview, is_level: Array, rivals: Array, count: Array) -> Array:
    """Exchange levels for the rivals that they meet, wherever those cover more rows."""
    shared = data.rows.run(Pass("rival levels", partial(_shared_rows, rivals), add))
    is_alone = np.diff(take_columns(shared, rivals).indptr) == 1
    first, second = shared.nonzero()
    is_edge = is_alone[first] & is_level[second]
    edges = np.ones(is_edge.sum()), (rivals[first[is_edge]], second[is_edge])
    group = connected_components(sp.csr_array(edges, shape=(len(count),) * 2), False)[1]
    is_rival = np.isin(np.arange(len(count)), rivals[is_alone])
    gain = np.bincount(group, count * is_rival - count * is_level)
    return np.where(gain[group] > 0, is_rival, is_level)


def _shared_rows(columns: Array, block: Block) -> Matrix:
    pattern = _pattern(block)
    return sp.csr_array(take_columns(pattern, columns).T @ pattern)
