"""Offer the proof a vertex that the simplex method found, and its duals."""

import numpy as np

from ..._proof.evaluation import Duals
from ..._refine.candidate import polish
from ..._refine.finisher import finish
from ..._refine.task import Task
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.passes import Search
from .search import Optimum

# A row this near to the fit may be tied, so that its dual need not be its slope. With
# more than this many of them, the pass works out their duals from the dither. Then only
# those within the second distance are held.
_TIED, _FEW_TIED, _ZERO = 1e-6, 200, 1e-13


def prove_optimum(task: Task, block: Block, optimum: Optimum) -> Search[None]:
    """Evaluate and certify it. `block` has every row."""
    distance, reference = np.abs(optimum.residual), None
    distance[optimum.basis.rows] = 0.0
    held = (distance < _TIED).nonzero()[0]
    if task.dither and len(held) > len(optimum.basis.rows) + _FEW_TIED:
        held, reference = (
            held[distance[held] < _ZERO],
            optimum.coef[task.regression.basis.kept],
        )
    dual = optimum.dual[held]
    if block.stored_weight is not None:
        dual = np.nan_to_num(dual / block.weight[held])
    if term_rows := task.regression.term_rows:  # each balances its column's pull
        columns = term_rows.term.single_entries()[1]
        balance = -optimum.pull[columns] / (term_rows.scale * term_rows.weight)
        dual = np.concatenate([dual, balance])
    duals = Duals(held + block.start, reference)
    yield from finish(task, _candidate(task, block, optimum), duals, dual)


def _candidate(task: Task, block: Block, optimum: Optimum) -> Array:
    """Return the caller's coefficients, which fit the basis's rows to the last digit."""
    centre, scale = block.frame.y_units(task.target)
    columns, coef = optimum.basis.columns, optimum.coef.copy()
    coef[0] += centre / scale

    def correct(_: Array, residual: Array) -> Array:
        step = np.zeros(len(coef))
        step[columns] = optimum.corner.through(residual) / optimum.size[columns]
        return step

    return scale * polish(task, block.take(optimum.basis.rows), coef, correct)
