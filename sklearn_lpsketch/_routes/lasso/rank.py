"""The rank of X, for a lasso that never worked on all of its columns."""

from dataclasses import replace

import numpy as np

from ..._refine.plan import Plan
from ..._rows import limits
from ..._rows.matrix import Matrix, is_sparse, take_columns
from ..._rows.overview import Overview
from ..._rows.rows import own_threads_only
from ..._rows.views import with_columns
from ..._sketch import sizes
from ..._sketch.basis import find_plain_basis
from ..._sketch.fixed_effects import sparse_subspace, with_disjoint_columns
from ..._sketch.null_space import propose_null_space
from ..._sketch.subspace import gather_whole, sketch_subspace, subspace_of
from ..model import Fit

# Beyond the limit on columns, the rank is still found for up to this many rows.
_FEW_ROWS = 2_000


def rank_of_lasso(data: Overview, fit: Fit, plan: Plan) -> int:
    """Return the rank of X or, if that would be too dear, of the columns in the model."""
    if data.rows.storage.shape[1] > limits.MAX_COLUMNS and len(data.rows) > _FEW_ROWS:
        is_used = np.any([t.incumbent.coef for t in fit.tasks if t.incumbent], axis=0)
        is_used = is_used[int(plan.fit_intercept) :] | np.equal(plan.alpha, 0)
        if not is_used.any():
            return int(plan.fit_intercept)
        data = with_columns(data, np.flatnonzero(is_used))
    with own_threads_only(data.rows, min(len(data.rows), data.rows.width)):
        return _rank(data, replace(plan, alpha=0.0))


def _rank(data: Overview, plan: Plan) -> int:
    """A few evenly spaced rows, or columns, usually show that the rank is full."""
    rows = data.rows
    if len(rows) < rows.width:
        matrix = gather_whole(rows).block.matrix()
        some = take_columns(matrix, _spaced(rows.width, matrix.shape[0]))
        if find_plain_basis(_transposed(some), None, rows.crew):
            return int(matrix.shape[0])
        return int(matrix.shape[0] - len(propose_null_space(_transposed(matrix), 0)[0]))
    norms = None
    if sizes.are_many_and_sparse(data.probe.stored_X):
        data, norms = with_disjoint_columns(data, plan.p)
    else:
        block = rows.gather(_spaced(len(rows), rows.width))
        block = block.take(np.flatnonzero(block.weight))
        if find_plain_basis(block.matrix(), None, rows.crew):
            return rows.width
    if len(rows) <= sizes.sparse_sketch_size(rows.width):
        return subspace_of(data, gather_whole(data.rows), plan.p).rank
    if norms is not None:
        return sparse_subspace(data, norms, plan.sampling, plan.penalised).rank
    return sketch_subspace(data, replace(plan.sampling, is_tamed=True)).rank


def _spaced(length: int, rank: int) -> np.ndarray:
    return np.linspace(0, length - 1, min(rank + rank // 10 + 20, length)).astype(
        np.int64
    )


def _transposed(matrix: Matrix) -> Matrix:
    return matrix.T.tocsr() if is_sparse(matrix) else np.ascontiguousarray(matrix.T)
