"""Make coefficients meet their constraints, and put those near a kink exactly on it.

A solver leaves errors of a few roundings. But a bound must hold exactly, and so should
the zeros of a penalty on differences.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._objective.terms import Kind, Term
from .._proof.term_rows import TermRows, filled_in
from .._rows import limits
from .._rows.matrix import MACHINE_EPS, Array, scale_columns
from .._rows.sparse_gram import plus_diagonal
from .._sketch.column_graph import order_in_memory
from .._solvers.design import Design
from .._solvers.plq_rows import PlqRows
from .._solvers.quadratic import Quadratic
from .task import Task

# A change is only rounding if it moves the fit by this share of y and all the terms.
_ROUNDINGS = 256 * MACHINE_EPS
# A constraint that holds to this share of its terms needs no projection.
_TIGHT = 1e-13
_MAX_PROJECTIONS = 3


def tidied(task: Task, coef: Array) -> Array:
    """Return feasible coefficients near the caller's `coef`, or else `coef` itself."""
    regression, term = task.regression, task.regression.statement.term
    assert term is not None
    y_scale = regression.rows.frame.y_units(task.target)[1]
    found = made_feasible(term, coef, filled_in(regression.column_size), y_scale)
    return coef if found is None else found


def made_feasible(term: Term, coef: Array, size: Array, y_scale: float) -> Array | None:
    """Return the nearest feasible coefficients, for columns of this `size`, if any."""
    if not np.isfinite(coef).all():
        return None
    for _ in range(_MAX_PROJECTIONS):
        clipped = np.clip(coef, *term.bounds)
        rounding = _ROUNDINGS * (y_scale + size @ np.abs(clipped))
        snapped = _snapped(term, clipped, rounding / size)
        if term.allows(snapped, _TIGHT) and _is_no_worse(term, snapped, clipped, y_scale):
            return snapped
        if term.allows(clipped, _TIGHT):
            return clipped
        coef = _projected(term.where(term.is_constraint), clipped, size)
    return next((each for each in (snapped, clipped) if term.allows(each)), None)


def _is_no_worse(term: Term, new: Array, old: Array, y_scale: float) -> bool:
    """A coefficient that the data hardly sees may still matter to a penalty."""
    values = [term.value(coef / y_scale, 1.0, y_scale) for coef in (new, old)]
    return values[0] <= values[1] * (1 + _TIGHT)


def _snapped(term: Term, coef: Array, reach: Array) -> Array:
    """Move each coefficient within its `reach` onto a bound, zero, or its neighbour."""
    lower, upper = term.bounds
    is_fixed = coef == 0
    for mark in (np.where(term.is_coupled, 0.0, np.inf), lower, upper):
        is_near = np.abs(coef - mark) <= reach
        coef, is_fixed = np.where(is_near, mark, coef), is_fixed | is_near
    first, second = _compared_pairs(term)
    is_close = np.abs(coef[first] - coef[second]) <= np.minimum(
        reach[first], reach[second]
    )
    if is_close.any():
        links = np.ones(is_close.sum()), (first[is_close], second[is_close])
        group = connected_components(sp.csr_array(links, (len(coef),) * 2))[1]
        order = np.argsort(~is_fixed, kind="stable")
        coef = coef[order[np.unique(group[order], return_index=True)[1]]][group]
    return np.clip(coef, lower, upper)


def _compared_pairs(term: Term) -> tuple[Array, Array]:
    """Return the coefficients of the rows that have a kink where two are equal."""
    matrix = term.matrix
    is_pair = (
        (np.diff(matrix.indptr) == 2) & (term.target == 0) & (term.kind != Kind.SQUARE)
    )
    starts = matrix.indptr[:-1][is_pair]
    starts = starts[matrix.data[starts] == -matrix.data[starts + 1]]
    return matrix.indices[starts], matrix.indices[starts + 1]


def _projected(constraints: Term, coef: Array, size: Array) -> Array:
    """Move the coefficients that share a constraint, by the least ``size * change``."""
    columns = constraints.is_coupled.nonzero()[0]
    if not len(columns):
        return coef
    own = TermRows.of(
        constraints.where(constraints.touches(constraints.is_coupled)), 1.0, size
    )
    matrix = sp.diags_array(own.scale) @ own.term.matrix[:, columns]
    matrix = scale_columns(sp.csr_array(matrix), 1 / size[columns])
    ordering = order_in_memory(matrix)
    n_dense = len(columns) if ordering is None else ordering.n_dense
    limits.require_coupled(n_dense)
    design, loss, zero = (
        Design(matrix, None, ordering),
        own.plq(1.0),
        np.zeros(len(columns)),
    )
    assert loss is not None
    rows = PlqRows(design, own.scale * own.term.target, loss)
    identity = plus_diagonal(design.gram(np.zeros(len(rows))), zero + 1)
    start, moved = coef[columns] * size[columns], coef.copy()
    step = Quadratic(identity, zero, rows, start).solve().coef - start
    moved[columns] += step / size[columns]
    return moved
