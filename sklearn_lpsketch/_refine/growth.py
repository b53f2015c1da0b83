"""Grow a working set of rows, or of a lasso's columns, until nothing outside objects.

Rows outside the set keep their duals, and columns outside it stay at zero. A solution on
the set is the whole problem's if no such row changes side, and if no such column has a
*correlation* above its penalty. That is the column's sum with the duals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._rows.matrix import Array

Found = TypeVar("Found")

# With up to this many times as many rows in all, they are all taken.
WORTH_NARROWING = 1.4
# A set of rows that was far too small grows by this factor.
_GROWTH = 3
# A column whose correlation is this share of its penalty is likely to be needed.
_NEARLY = 0.86
# So many columns may always enter at once.
LEAST_ADDED = 24
# A correlation this much above its penalty is a violation. Less costs no more than this
# gap.
_VIOLATION = 1e-10


@dataclass(frozen=True)
class Round(Generic[Found]):
    """How a solve on some rows ended. With None `joining`, it was the last."""

    found: Found | None
    joining: Array | None = None
    count: float = 0.0  # how many of the nearest rows the next round should have


def grow_rows(
    solve: Callable[[Array], Round[Found] | None],
    distance: Callable[[], Array],
    n_rows: int,
    count: float,
    max_rounds: int,
) -> Found | None:
    """Solve on the `count` rows nearest to the fit, and again with any that must join.

    `solve` returns None if its rows were far too few. `distance` measures from its last
    solution, and is negative for the rows that it needs in any case.
    """
    has_joined = np.zeros(n_rows, bool)
    for _ in range(max_rounds):
        rows = np.arange(n_rows)
        if WORTH_NARROWING * count < n_rows:
            distances = distance()
            limit = max(np.partition(distances, int(count))[int(count)], 0.0)
            rows = (has_joined | (distances < limit)).nonzero()[0]
        ending = solve(rows)
        if ending is None and len(rows) == n_rows:
            return None
        if ending is None:
            count = _GROWTH * max(len(rows), count)
        elif ending.joining is None:
            return ending.found
        else:
            has_joined[ending.joining], count = True, ending.count
    return None


def violating_columns(correlation: Array, strength: Array, is_active: Array) -> Array:
    """Return a mask of the columns that cannot stay at zero."""
    return (np.abs(correlation) > strength * (1 + _VIOLATION)) & ~is_active


def grow_columns(
    is_active: Array,
    correlation: Array,
    strength: Array,
    scale: Array,
    least: int,
    most: int,
) -> Array:
    """Add the columns that exceed their penalty most, in units of `scale`.

    Those near their penalty enter too, as long as between `least` and `most` do.
    """
    others = (~is_active).nonzero()[0]
    size, strength = np.abs(correlation[others]), strength[others]
    is_near = size > _NEARLY * strength
    count = max(min(np.count_nonzero(is_near), max(most, LEAST_ADDED)), least)
    excess = (size - strength) / scale[others]
    if np.count_nonzero(is_near) >= least:
        others, excess = others[is_near], excess[is_near]
    is_active = is_active.copy()
    is_active[others[np.argsort(-excess, kind="stable")[:count]]] = True
    return is_active
