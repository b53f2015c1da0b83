"""The ℓ1 best-fit hyperplane (Brooks and Dulá), by d regressions on one sample.

A point's ℓ1 distance to a hyperplane is measured along one axis, the same for every
point. So the best hyperplane regresses one column on all the others.
"""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from .._fit.linear_models import fit_linear_models
from .._refine.plan import Plan, standardised
from .._rows import limits
from .._rows.block import Block
from .._rows.frame import Frame
from .._rows.matrix import Array, scale_columns, to_dense
from .._rows.memory import MemoryStorage
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._sketch import sizes
from .._sketch.algorithms import sample_subspace


def fit_hyperplane(rows: Rows, plan: Plan) -> tuple[Array, float, float]:
    """Return the normal, the offset and the rows' total distance."""
    width = rows.width
    data = standardised(rows, plan)
    size = sizes.final_sample_size(data.rows.width, plan.eps, plan.objective.least_side)
    limits.require_sample(data, size, "Raise eps.")
    sample = sample_subspace(data, size, plan.sampling).seen_through(Frame())
    X, whole = sample.block.X, replace(plan, sample_size=len(sample.block))

    normals, offsets = np.eye(width), np.zeros(width)
    for axis in range(width):
        # Zeroing the column keeps the shape, and its shortest coefficient is zero.
        others = scale_columns(X, 1.0 - normals[axis])
        storage = MemoryStorage(others, to_dense(X[:, [axis]]), sample.weight)
        model = fit_linear_models(replace(rows, storage=storage), whole)
        normals[axis] -= model.coef[0]
        offsets[axis] = model.intercept[0]
    largest = normals[np.arange(width), np.abs(normals).argmax(axis=1)]
    normals, offsets = normals / largest[:, None], offsets / largest
    distances = rows.run(Pass("distances", partial(_distances, normals, offsets), add))
    best = distances.argmin()
    return normals[best], float(offsets[best]), float(distances[best])


def _distances(normals: Array, offsets: Array, block: Block) -> Array:
    pairs = zip(normals, offsets, strict=True)
    return np.array(
        [np.abs(block.dot(normal) - offset).sum() for normal, offset in pairs]
    )
