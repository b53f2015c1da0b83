"""The row-by-row work of an interior-point iteration; `_solvers` has the method.

The state is one array with a column for each row of the problem, and a multiple of four
columns. A pair of its rows belongs to the residual's positive and negative part.
"""

import numpy as np

from .arguments import Array

WEIGHT = 0
WIDTH = 1  # on the central path, part * slack = mu * width
DUAL = 2
PART = slice(3, 5)
SLACK = slice(5, 7)
CURVATURE = 7
HESSIAN_WEIGHT = 8
RIGHT_SIDE = 9
DUAL_STEP = 10
CHANGE = slice(11, 13)  # the relative change that a step aims for in part * slack
GROWTH = slice(13, 15)  # the relative change of a part; its slack's is change - growth
RESPONSE = slice(15, 17)  # of the growth, to a step in the dual
# Only for p > 1: the relative error in slack = part**(p-1) -+ dual, and the factor by
# which the curvature of part**p damps a step.
ERROR = slice(17, 19)
DAMPING = slice(19, 21)

SIGNS = np.array([[1.0], [-1.0]])


def new_state(n_rows: int, p: float) -> Array:
    return np.empty((ERROR.start if p == 1 else DAMPING.stop, n_rows))


def linearise(state: Array, p: float) -> None:
    """Set each row's curvature, ``1 / sum(part * response)``, at the current iterate."""
    np.divide(1, state[SLACK], out=state[RESPONSE])
    if p > 1:
        slope = state[PART] ** (p - 1)
        state[ERROR] = (slope - SIGNS * state[DUAL]) * state[RESPONSE] - 1
        state[DAMPING] = 1 / (1 + (p - 1) * slope * state[RESPONSE])
        state[RESPONSE] *= state[DAMPING]
    terms = state[PART] * state[RESPONSE]
    np.divide(1, terms[0] + terms[1], out=state[CURVATURE])
    np.multiply(state[CURVATURE], state[WEIGHT], out=state[HESSIAN_WEIGHT])


def aim(state: Array, p: float, cross: float, mu: float) -> None:
    """Set the right side of a step towards ``part * slack = mu * width``.

    `cross` times the second-order term of the last step, which aimed at zero, is allowed
    for. That is Mehrotra's corrector.
    """
    change = state[CHANGE]
    change.fill(-1.0)
    if cross or mu:
        change += cross * state[GROWTH] * (state[GROWTH] + 1)
        change += mu * state[WIDTH] / (state[PART] * state[SLACK])
    moves = state[PART] * _drift(state, p)
    np.multiply(moves[1] - moves[0], state[CURVATURE], out=state[DUAL_STEP])
    np.multiply(state[DUAL_STEP] + state[DUAL], state[WEIGHT], out=state[RIGHT_SIDE])


def complete_step(state: Array, p: float, move: Array) -> tuple[float, ...]:
    """Finish the step in which the fitted values rise by `move`.

    With shrinkage = growth - change, return the least growth, the most shrinkage, and
    the sums of growth, shrinkage and their product, weighted by the rows' gaps.
    """
    state[DUAL_STEP] -= move * state[CURVATURE]
    growth = np.multiply(SIGNS * state[DUAL_STEP], state[RESPONSE], out=state[GROWTH])
    growth += _drift(state, p)
    shrinkage = growth - state[CHANGE]
    gaps = state[PART] * state[SLACK] * state[WEIGHT]
    sums = (np.vdot(gaps, term) for term in (growth, shrinkage, growth * shrinkage))
    return min(growth.min(), 0.0), max(shrinkage.max(), 0.0), *sums


def advance(state: Array, p: float, primal: float, dual: float) -> tuple[float, float]:
    """Take the step with these lengths. Return the gap and the sum of smaller slacks."""
    state[PART] *= 1 + primal * state[GROWTH]
    state[SLACK] *= 1 - dual * (state[GROWTH] - state[CHANGE])
    state[DUAL] += dual * state[DUAL_STEP]
    gap = (state[PART] * state[SLACK] @ state[WEIGHT]).sum()
    return gap, np.minimum(*state[SLACK]).sum()


def _drift(state: Array, p: float) -> Array:
    """Return the growth if the dual did not move."""
    return state[CHANGE] if p == 1 else (state[CHANGE] - state[ERROR]) * state[DAMPING]
