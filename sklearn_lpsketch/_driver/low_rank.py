"""Low-rank approximation within the row space of a sparse ℓ2 embedding."""

from functools import partial

import numpy as np

from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.matrix import Array, chunks, row_range, to_dense
from .._rows.passes import Pass
from .._rows.rows import Rows
from . import sizes
from .sketching import sparse_sketch


def approximate(
    rows: Rows, rank: int, eps: float, seed: int
) -> tuple[Array, Array, Array]:
    """Return U, s and Vt of the best approximation within the sketch's row space."""
    size = min(sizes.low_rank_sketch_size(rank, eps), *rows.storage.shape)
    sizes.require_sample(size, np.empty((0, rows.width)))
    if size == rows.width:
        basis = np.eye(size)
    else:
        is_whole = size == len(rows)
        sketch = rows.gather().X if is_whole else sparse_sketch(rows, 2.0, size, seed)
        require_finite(rows, sketch)
        basis = np.linalg.qr(to_dense(sketch).T)[0]
    factor = rows.run(Pass("project", partial(_triangle, basis), _merge_triangles))
    require_finite(rows, factor)
    right = basis @ np.linalg.svd(factor)[2][:rank].T
    left, values, turn = np.linalg.svd(
        rows.map("project", partial(Block.dot, coef=right)), full_matrices=False
    )
    return left, values, turn @ right.T


def _triangle(basis: Array, block: Block) -> Array:
    """Return R of the projected rows. A Gram matrix would lose small singular values."""
    factor = np.empty((0, basis.shape[1]))
    for part in chunks(len(block), basis.shape[1], least=8 * basis.shape[1]):
        factor = _merge_triangles(
            factor, row_range(block.X, part.start, part.stop) @ basis
        )
    return factor


def _merge_triangles(upper: Array, lower: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))
