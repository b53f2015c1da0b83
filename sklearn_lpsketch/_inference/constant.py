"""Find the combination of the columns that stands in for a missing intercept."""

from functools import partial

import numpy as np

from .._proof.regression import Regression
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._rows.sparse_gram import Gram
from .._solvers.factor import factorise

# A difference from 1, or a term, below this is rounding.
_ROUNDING = 1e-7


def constant_direction(regression: Regression, spanning: Block, gram: Gram) -> Array:
    """Return the caller's coefficients whose fit is 1 in every row, or else zeros."""
    factor, coef = factorise(gram), np.zeros(len(gram))
    for _ in range(2):
        rest = spanning.weigh(1 - spanning.dot(coef))
        coef += factor.solve(spanning.transposed_dot(rest))
    miss = partial(_largest_miss, coef)
    if (
        miss(spanning) > _ROUNDING
        or regression.rows.run(Pass("constant", miss, max)) > _ROUNDING
    ):
        return np.zeros(regression.coordinates.width)
    full = regression.coordinates.expand(coef)
    return np.where(np.abs(full) * regression.column_size > _ROUNDING, full, 0.0)


def _largest_miss(coef: Array, block: Block) -> float:
    return float(np.abs(1 - block.dot(coef))[block.weight > 0].max(initial=0.0))
