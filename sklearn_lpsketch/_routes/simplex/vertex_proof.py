"""Offer the proof a vertex that the simplex method found, and its duals."""

import numpy as np

from ..._proof.evaluation import Duals
from ..._refine.candidate import polish
from ..._refine.finisher import finish
from ..._refine.task import Task
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.passes import Search
from .search import WholeVertex

# A row this near to the fit may be tied, so that its dual need not be its slope. With
# more than this many of them, the pass works out their duals from the dither. Then only
# those within the second distance are in the working set.
_TIED, _FEW_TIED, _ZERO = 1e-6, 200, 1e-13


def prove_vertex(task: Task, block: Block, vertex: WholeVertex) -> Search[None]:
    """Evaluate and certify it. `block` has every row."""
    distance, reference = np.abs(vertex.residual), None
    distance[vertex.basis.rows] = 0.0
    working_set = (distance < _TIED).nonzero()[0]
    if task.dither and len(working_set) > len(vertex.basis.rows) + _FEW_TIED:
        working_set, reference = (
            working_set[distance[working_set] < _ZERO],
            vertex.coef[task.regression.coordinates.kept],
        )
    dual = vertex.dual[working_set]
    if block.stored_weight is not None:
        dual = np.nan_to_num(dual / block.weight[working_set])
    if term_rows := task.regression.term_rows:  # each balances its column's correlation
        columns = term_rows.term.single_entries()[1]
        balance = -vertex.correlation[columns] / (term_rows.scale * term_rows.weight)
        dual = np.concatenate([dual, balance])
    duals = Duals(working_set + block.start, reference)
    yield from finish(task, _candidate(task, block, vertex), duals, dual)


def _candidate(task: Task, block: Block, vertex: WholeVertex) -> Array:
    """Return the caller's coefficients, which fit the basis's rows to the last digit."""
    centre, scale = block.frame.y_units(task.target)
    columns, coef = vertex.basis.columns, vertex.coef.copy()
    coef[0] += centre / scale

    def correct(_: Array, residual: Array) -> Array:
        step = np.zeros(len(coef))
        step[columns] = vertex.through(residual) / vertex.size[columns]
        return step

    return scale * polish(task, block.take(vertex.basis.rows), coef, correct)
