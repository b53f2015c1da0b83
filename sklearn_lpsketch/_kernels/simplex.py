"""The pivots of the simplex method; `_solvers/simplex.py` has the method.

There are *basic* terms, whose residuals are zero, and *free* ones. ``tableau[j, i]`` is
how fast free term i's residual rises with basic term j's. Each of the two kinds has an
array with a column for each term, and the rows below.
"""

import numpy as np
from scipy.linalg import blas

from .arguments import Array

LABEL = 0  # which term this is; it moves with the term
LOWER, UPPER = 1, 2  # the term's slopes on either side of zero, which limit its dual
RESIDUAL, SIDE = 3, 4  # only of a free term; its side is 1 or -1
COST = 3  # only of a basic term: the slope of all the other terms along its residual
N_FREE_ROWS, N_BASIC_ROWS = 5, 4

OPTIMAL, UNBOUNDED, STALLED = 0, 1, 2
# A search has stalled after this many steps in a row that are no longer than this.
MAX_IDLE_STEPS, IDLE_LENGTH = 20, 1e-15


def pivot(
    tableau: Array, free: Array, basic: Array, tolerance: float, max_steps: int
) -> int:
    """Follow steepest edges until none falls by `tolerance` for each unit of its length.

    `free` and `basic` are updated, and the tableau is spoilt. Return why it stopped.
    """
    n_idle = 0
    for _ in range(max_steps):
        rising, falling = -basic[COST] - basic[UPPER], basic[COST] + basic[LOWER]
        descent = np.maximum(rising, falling)
        steepness = descent / np.sqrt(1 + np.einsum("ji,ji->j", tableau, tableau))
        j = int(steepness.argmax())
        if not steepness[j] > tolerance:
            return OPTIMAL
        sign = 1.0 if rising[j] > falling[j] else -1.0
        crossed, length = _line_search(sign * tableau[j], free, descent[j])
        if not len(crossed):
            return UNBOUNDED
        n_idle = 0 if length > IDLE_LENGTH else n_idle + 1
        if n_idle == MAX_IDLE_STEPS:
            break
        _exchange(tableau, free, basic, j, sign, length, crossed)
    return STALLED


def _line_search(move: Array, free: Array, descent: float) -> tuple[Array, float]:
    """Return the terms that reach zero, up to the one that ends the descent, and when."""
    rise = -free[SIDE] * move * (free[UPPER] - free[LOWER])
    nearing = np.flatnonzero(rise > 0)
    lengths = np.maximum(-free[RESIDUAL, nearing] / move[nearing], 0.0)
    order = np.argsort(lengths)
    last = np.cumsum(rise[nearing[order]]).searchsorted(descent)
    if last == len(order):
        return nearing[:0], 0.0
    return nearing[order[: last + 1]], lengths[order[last]]


def _exchange(
    tableau: Array,
    free: Array,
    basic: Array,
    j: int,
    sign: float,
    length: float,
    crossed: Array,
) -> None:
    """Free basic term j, and make the last of the `crossed` terms basic in its place."""
    i, passed = crossed[-1], crossed[:-1]
    free[RESIDUAL] += sign * length * tableau[j]
    free[SIDE, passed] *= -1
    jumps = free[SIDE, passed] * (free[UPPER, passed] - free[LOWER, passed])
    basic[COST] += tableau[:, passed] @ jumps
    basic[COST] -= tableau[:, i] * free[UPPER if free[SIDE, i] > 0 else LOWER, i]
    # The exchange changes the tableau, and the costs with it, by an outer product.
    across, down = tableau[j].copy(), tableau[:, i] / tableau[j, i]
    across[i] += 1
    down[j] -= 1 / tableau[j, i]
    blas.dger(-1.0, across, down, a=tableau.T, overwrite_a=True)
    basic[COST] -= basic[COST, j] * down
    basic[COST] += tableau[:, i] * basic[UPPER if sign > 0 else LOWER, j]
    free[:RESIDUAL, i], basic[:COST, j] = basic[:COST, j], free[:RESIDUAL, i].copy()
    free[RESIDUAL, i], free[SIDE, i] = sign * length, sign
