"""Find out whether constraints can be met, before any data is read."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .._objective.constraints import Constraints
from .._objective.terms import stacked
from .._refine.feasibility import made_feasible
from .._rows.matrix import (
    Array,
    absolute,
    absolute_sums,
    power_of_two,
    scale_columns,
    scale_rows,
)

_INFEASIBLE = 2  # a status of SciPy's


@np.errstate(all="ignore")
def find_feasible_point(constraints: Constraints) -> Array | None:
    """Return coefficients that meet the constraints, or None if there are none."""
    term = stacked(constraints.terms(1.0))
    nearest = np.clip(0.0, constraints.lower, constraints.upper)
    if (constraints.lower > constraints.upper).any():
        return None
    if term is None or term.allows(nearest):
        return nearest
    # HiGHS has absolute tolerances, so the rows, the columns and the limits are scaled.
    matrix, size = constraints.matrix, np.ones(len(nearest))
    for _ in range(2):
        length = power_of_two(absolute(matrix) @ (1 / size))
        size = power_of_two(absolute_sums(scale_rows(matrix, 1 / length)))
    limits = np.array([constraints.row_lower, constraints.row_upper]) / length
    excess = np.clip(matrix @ nearest / length, *limits) - matrix @ nearest / length
    unit = float(power_of_two(np.abs(excess).max()))
    scaled = scale_columns(scale_rows(matrix, 1 / length), 1 / size)
    result = milp(
        np.zeros(len(nearest)),
        constraints=LinearConstraint(scaled, *(limits / unit)),
        bounds=Bounds(constraints.lower * size / unit, constraints.upper * size / unit),
    )
    if result.status == _INFEASIBLE:
        return None
    start = nearest if result.x is None else result.x * unit / size
    return made_feasible(term, start, size, 0.0)
