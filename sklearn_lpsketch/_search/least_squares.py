"""Certified least squares by the normal equations, in the span's coordinates.

For p = 2 the Hessian is exact, so the optimum lies ``g @ inv(H) @ g / 2`` below any
point with gradient g. That is the value of the dual ``r - A @ inv(H) @ g``.
"""

from operator import add

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass, Search
from .._rows.rows import Rows
from .._solvers.cholesky import Cholesky
from .._solvers.problem import measure
from .band import Band
from .goal import Fit, Task
from .ledger import Ledger
from .position import Position
from .tangent import Tangents, sum_outside

# Covers the rounding of H, whose condition number the coordinates keep below about 1e10.
_SAFETY = 2.0


def normal_equations(rows: Rows, band: Band) -> tuple[Cholesky, Array]:
    """Return the factored Hessian, and a first solution for each target."""
    moments = rows.run(Pass("normal equations", _moments, add))
    penalised = band.weight * (band.index >= len(rows))
    factor = Cholesky(moments[:, : rows.width] + band.design.gram(penalised))
    return factor, factor.solve(moments[:, rows.width :]).T


def _moments(block: Block) -> Array:
    weight = None if block.stored_weight is None else block.weight
    right = [block.transposed_dot(block.weigh(y)) for y in block.y.T]
    return np.column_stack([block.gram(weight), *right])


def refine_least_squares(
    task: Task, band: Band, coef: Array, factor: Cholesky
) -> Search[Fit]:
    """Repeat the step until rounding is gone. `band` only sets the scales."""
    loss = task.goal.loss
    sampled = band.inflated_problem(loss, task.target)
    ledger = Ledger(task, measure(sampled, coef, sampled.residual(coef)), coef)
    while ledger.passes_left:
        tangents = Tangents(loss, task.target, coef, dither=0.0)
        here = Position(tangents, band, (yield sum_outside(tangents, band.index, None)))
        ledger.record_pass(coef, here.objective)
        pull = here.minorant.imbalance(here.slope)
        if factor.is_exact:
            excess = _SAFETY * factor.inverse_norm(pull) ** 2 / 2
            ledger.record_bound(here.objective, excess)
            ledger.accept(coef, here.objective, excess)
        coef = coef + factor.solve(pull)
    return ledger.best
