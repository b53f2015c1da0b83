"""Low-rank approximation within the row space of a sparse ℓ2 embedding.

Two heavy rows that fall in one bucket leave only their sum in the sketch. Such rows are
far from its row space, which is how they are found, and they are then added to it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from .._rows import limits
from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.matrix import Array, Matrix, chunks, is_sparse, row_range, to_dense
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._rows.selection import Selection
from .._sketch import sizes
from .._sketch.embedding import embed

_MAX_REPAIRS = 3
# A squared distance from the row space is rounding if it is this share of the row's.
_ROUNDING = 1e-14


class _Projection(NamedTuple):
    triangle: Array  # R of the rows' coordinates in the basis
    lost: float  # the sum of the rows' squared distances from it
    farthest: Selection


def approximate(
    rows: Rows, rank: int, eps: float, seed: int
) -> tuple[Array, Array, Array]:
    """Return U, s and Vt of the best approximation within the sketch's row space."""
    size = min(sizes.low_rank_sketch_size(rank, eps), *rows.storage.shape)
    limits.require_entries(size, rows.width, "Lower rank or raise eps.")
    basis = _row_space(rows, size, seed)
    for n_repairs in range(1 + _MAX_REPAIRS):
        visit = partial(_project, basis, 2 * rank)
        triangle, lost, farthest = rows.run(Pass("project", visit, _merge))
        require_finite(rows, triangle)
        _, values, turn = np.linalg.svd(triangle)
        # Were `rank` rows lost that are each below this, eps would still hold.
        allowed = eps / (1 + eps) / rank * (lost + np.sum(values[rank:] ** 2))
        block, distances, _ = farthest.close()
        missed = np.flatnonzero(distances[:, 0] > allowed)
        if not len(missed) or basis.shape[1] == rows.width or n_repairs == _MAX_REPAIRS:
            break
        basis = _orthonormal(np.vstack([basis.T, to_dense(block.take(missed).X)]))
    right = basis @ turn[:rank].T
    coordinates = rows.map("project", partial(Block.dot, coef=right))
    left, values, turn = np.linalg.svd(coordinates, full_matrices=False)
    return left, values, turn @ right.T


def _row_space(rows: Rows, size: int, seed: int) -> Array:
    if size == rows.width:
        return np.eye(size)
    sketch = rows.gather().X if size == len(rows) else embed(rows, 2.0, size, seed)
    require_finite(rows, sketch)
    return _orthonormal(to_dense(sketch))


def _orthonormal(vectors: Array) -> Array:
    """Return orthonormal columns that span these rows, which are overwritten."""
    basis = qr(vectors.T, overwrite_a=True, mode="economic", check_finite=False)[0]
    return np.ascontiguousarray(basis)


def _project(basis: Array, limit: int, block: Block) -> _Projection:
    """A Gram matrix in place of the triangle would lose small singular values."""
    X, triangle, distances = block.X, np.empty((0, basis.shape[1])), []
    for part in chunks(len(block), basis.shape[1], least=4 * basis.shape[1]):
        rows = row_range(X, part.start, part.stop)
        coordinates = rows @ basis
        distances.append(_squared_distances(rows, coordinates, basis))
        triangle = _stack_triangles(triangle, coordinates)
    squares = np.concatenate(distances)
    far = np.flatnonzero(squares > 0)
    farthest = Selection.of(block, far, squares[far, None], 0.0, limit)
    return _Projection(triangle, float(squares.sum()), farthest)


def _squared_distances(rows: Matrix, coordinates: Array, basis: Array) -> Array:
    lengths = (
        rows.multiply(rows) @ np.ones(len(basis)) if is_sparse(rows) else _squares(rows)
    )
    distances = lengths - _squares(coordinates)
    return distances * (distances > _ROUNDING * lengths)


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _merge(left: _Projection, right: _Projection) -> _Projection:
    return _Projection(
        _stack_triangles(left.triangle, right.triangle),
        left.lost + right.lost,
        left.farthest.merge(right.farthest),
    )


def _stack_triangles(upper: Array, lower: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))
