"""Find the dummies that lie within one cluster, as a cluster's own effect does."""

from functools import partial
from operator import add

import numpy as np
import scipy.sparse as sp

from .._rows.block import Block
from .._rows.matrix import Array, compress, is_sparse, take_columns, to_dense
from .._rows.overview import Overview
from .._rows.passes import Pass
from .fitted import Units

# A column counts as a dummy if this share of some evenly spaced rows have one value.
_USUAL_SHARE = 0.5


def are_nested(data: Overview, columns: Array, units: Units) -> Array:
    """Return which of these columns have their usual value in all clusters but one."""
    probe = to_dense(take_columns(data.probe.X, columns))
    usual = np.sort(probe, axis=0)[len(probe) // 2]
    is_nested = (probe == usual).mean(axis=0) >= _USUAL_SHARE
    if count := int(is_nested.sum()):
        visit = partial(_meetings, columns[is_nested], usual[is_nested], units)
        pairs = np.unique(np.concatenate(data.rows.run(Pass("dummies", visit, add))))
        is_nested[is_nested] = np.bincount(pairs % count, minlength=count) == 1
    return is_nested


def _meetings(
    columns: Array, usual: Array, units: Units, block: Block
) -> tuple[Array, ...]:
    """Return ``cluster * len(columns) + column`` wherever a value is unusual."""
    X = take_columns(block.stored_X, columns)
    if is_sparse(X):  # only the columns whose usual value is not zero become dense
        ones = sp.csr_array(np.ones((len(block), 1)))
        rows, places = (compress(X) - ones @ sp.csr_array(usual[None])).nonzero()
    else:
        rows, places = np.nonzero(np.asarray(X) != usual)
    pairs = units.clusters_of(block)[rows] * len(columns) + places
    return (np.unique(pairs[block.weight[rows] > 0]),)
