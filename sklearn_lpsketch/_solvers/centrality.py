"""Gondzio's centrality correctors, which lengthen an interior-point step for p = 1.

A few rows block a step, because their ``part * slack`` would reach zero. A corrector
tries a longer step, and aims to move the outlying products there back towards the central
path. It reuses the step's factorisation, and so pays where that is the main cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._kernels import interior as row
from .._rows.matrix import Array, is_sparse
from .design import Design

# A corrector tries lengths that are greater by the first number, and is kept if their sum
# grows by the second. None is tried once both lengths exceed the third.
_EXTENSION, _LEAST_GAIN, _LONG_ENOUGH = 0.2, 0.01, 0.9
# A product is an outlier beyond this factor from the central path's.
_SPREAD = 10.0
# In multiplications of a matrix product: the cost to a corrector of an entry that it
# reads, and of a row's own variables.
_ENTRY_COST, _ROW_COST = 20, 500
# One more corrector is allowed at each of these ratios of a factorisation's cost to its.
_COST_RATIOS = (1.4, 3.0)


def affordable_correctors(design: Design) -> int:
    """Return how many correctors are worth trying in each iteration."""
    matrix, width = design.matrix, design.width
    if design.ordering is not None:
        width = design.ordering.n_dense
    entries = len(matrix.data) if is_sparse(matrix) else matrix.size
    factorisation = width**3 / 3 + entries**2 / design.n_rows / 2
    corrector = _ENTRY_COST * (entries + width**2) + _ROW_COST * design.n_rows
    return sum(factorisation > ratio * corrector for ratio in _COST_RATIOS)


@dataclass(frozen=True)
class Correctors:
    """Up to `count` correctors. The other fields are those of `predictor_corrector`."""

    count: int
    state: Array
    rows: Any
    solve: Callable[[Array], Array]

    def __call__(self, direction: row.Direction, mu: float) -> row.Direction:
        """Return the longest direction found, and leave the rows' state set for it."""
        state, rows = self.state, self.rows
        for _ in range(self.count):
            _, primal, dual = direction
            if not min(primal, dual) < _LONG_ENOUGH:
                break
            before = state[row.CHANGE].copy()
            trial = min(primal + _EXTENSION, 1.0), min(dual + _EXTENSION, 1.0)
            change = self.solve(rows.recentre(*trial, mu / _SPREAD, mu * _SPREAD))
            least, most, *_ = rows.complete_step(change)
            lengths = row.step_lengths(least, most, row.TO_BOUNDARY)
            if not sum(lengths) >= primal + dual + _LEAST_GAIN:
                state[row.CHANGE] = before
                row.set_right_side(state, state[row.PART] * before)
                rows.complete_step(direction[0])
                break
            direction = change, *lengths
        return direction
