"""Count the rows and the clusters on which each dummy's coefficient rests."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._rows.block import Block
from .._rows.matrix import Array, compress, is_sparse, take_columns, to_dense
from .._rows.overview import Overview
from .._rows.passes import Pass, add_fields
from .fitted import Units

# A column counts as a dummy if this share of some evenly spaced rows have one value.
_USUAL_SHARE = 0.5


@dataclass(frozen=True)
class Categories:
    """For some columns of X, the observations and clusters without the usual value."""

    columns: Array
    n_obs: Array
    n_clusters: Array | None


class _Counts(NamedTuple):
    n_obs: Array
    pairs: tuple[Array, ...]  # cluster * n_columns + column, where they meet


def count_categories(data: Overview, columns: Array, units: Units) -> Categories:
    """Make a pass, if any of these columns look like dummies, scaled or not."""
    probe = to_dense(take_columns(data.probe.X, columns))
    usual = np.sort(probe, axis=0)[len(probe) // 2]
    is_dummy = (probe == usual).mean(axis=0) >= _USUAL_SHARE
    columns, usual = columns[is_dummy], usual[is_dummy]
    if not len(columns):
        return Categories(columns, np.zeros(0), None)
    visit = partial(_count, columns, usual, units)
    n_obs, pairs = data.rows.run(Pass("count categories", visit, add_fields))
    if not pairs:
        return Categories(columns, n_obs, None)
    met = np.unique(np.concatenate(pairs)) % len(columns)
    return Categories(columns, n_obs, np.bincount(met, minlength=len(columns)))


def _count(columns: Array, usual: Array, units: Units, block: Block) -> _Counts:
    X, counts = take_columns(block.stored_X, columns), units.counts(block)
    if is_sparse(X):  # only the columns whose usual value is not zero become dense
        X = compress(X) - sp.csr_array(np.ones((len(block), 1))) @ sp.csr_array(
            usual[None]
        )
        differs = (X != 0).astype(float)
    else:
        differs = compress(np.asarray(X) != usual)
    if units.clusters is None:
        return _Counts(counts @ differs, ())
    rows, places = differs.nonzero()
    pairs = (units.clusters_of(block)[rows] * len(columns) + places)[counts[rows] > 0]
    return _Counts(counts @ differs, (np.unique(pairs),))
