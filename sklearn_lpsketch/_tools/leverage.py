"""Leverage scores and Lewis weights, with an accuracy that holds for every row.

Row a's score is ``(a @ inv(H) @ a)**(p/2)``, where H is the sum over the rows of
``score**(1 - 2/p) * outer(a, a)``. For p = 2 that is the diagonal of the hat matrix.
Below 2 it is a fixed point. Cohen and Peng show that each iteration multiplies the
logarithm of the error by at most ``1 - p/2``, so the last change bounds what is left.
"""

import math
from functools import partial
from operator import add

import numpy as np

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import Array, squared_row_norms
from .._rows.passes import Pass
from .._rows.rows import Rows
from .._solvers.cholesky import Cholesky

# With rows times squared columns below this, iterating to the next number is cheap.
_CHEAP, _EXACT = 3e7, 1e-9
_MAX_ITERATIONS = 60
# The chance that a random projection spoils any row's score.
_FAILURE_PROBABILITY = 1e-3


def leverage(rows: Rows, whitening: Array, p: float, eps: float, seed: int) -> Array:
    """Return scores within a factor ``1 + eps``, from a first ``inv(H) = W @ W.T``."""
    width = rows.width
    is_cheap = len(rows) * width**2 < _CHEAP
    # Scaling the scores to their known sum can double an error, and there are two kinds.
    allowed = _EXACT if is_cheap else max(math.log1p(eps) / 4, _EXACT)
    for _ in range(_MAX_ITERATIONS):
        hessian = rows.run(Pass("leverage", partial(_hessian, whitening, p), add))
        ratios = np.linalg.eigvalsh(whitening.T @ hessian @ whitening)
        whitening = Cholesky(hessian).inverse_factor()
        # A common factor in the error does not matter, and rounding cannot be beaten.
        error = (1 - p / 2) * np.log(ratios[-1] / max(ratios[0], 1e-300)) / 2
        if error <= allowed:
            break
    n_columns = _projection_size(len(rows), 2 * allowed / p)
    if n_columns < width:
        whitening = whitening @ random.gaussian(seed, width, n_columns)
    scores = rows.map("leverage", partial(_scores, whitening, p))
    return scores * (width / scores.sum())


def _projection_size(n_rows: int, log_error: float) -> int:
    """Return how many Gaussian columns keep all squared norms within ``exp(±log_error)``.

    By Chernoff's bound, k columns fail one row on one side with probability at most
    ``exp(-k * (exp(-log_error) + log_error - 1) / 2)``.
    """
    rate = (math.expm1(-log_error) + log_error) / 2
    return math.ceil(math.log(2 * n_rows / _FAILURE_PROBABILITY) / max(rate, 1e-30))


def _scores(whitening: Array, p: float, block: Block) -> Array:
    return squared_row_norms(block.matrix(), whitening) ** (p / 2)


def _hessian(whitening: Array, p: float, block: Block) -> Array:
    if p == 2:
        return block.gram(block.weight)
    scores = _scores(whitening, p, block)
    return block.gram(np.where(scores > 1e-150, scores, 1.0) ** (1 - 2 / p))
