"""Read the arguments that constrain or penalise the coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._fit.feasible_point import find_feasible_point
from .._objective.constraints import Constraints
from .._objective.objective import Objective
from .._rows import limits
from .._rows.matrix import Array, Matrix
from . import arguments

_INFEASIBLE = (
    "The constraints are infeasible: no coefficients meet positive, bounds and "
    "constraints together."
)


def with_terms(objective: Objective, estimator: Any, width: int) -> Objective:
    """Add the estimator's penalty matrix and constraints, for `width` columns of X."""
    first, matrix = int(objective.fit_intercept), estimator.penalty_matrix
    count, what = (
        width,
        f"X has {width:,} columns. Give one number, or one for each column",
    )
    if matrix is not None:
        matrix = _matrix("penalty_matrix", matrix, (width,), "one for each column of X")
        count = matrix.shape[0]
        what = f"penalty_matrix has {count:,} rows. Give one number, or one for each row"
        limits.require_count(count, limits.MAX_TERM_ROWS, "rows in penalty_matrix")
        matrix = _after_empty_columns(matrix, first)
    if np.ndim(objective.alpha) and np.size(objective.alpha) != count:
        raise ValueError(f"alpha has {np.size(objective.alpha):,} values, but {what}.")
    if matrix is not None and not matrix.nnz:
        objective, matrix = replace(objective, alpha=0.0), None
    constraints = _read_constraints(estimator, width, first)
    if matrix is None and constraints is None:
        return objective
    return replace(objective, penalty_matrix=matrix, constraints=constraints)


def is_constrained(estimator: Any) -> bool:
    """Return whether the estimator's arguments ask for any constraint."""
    given = estimator.constraints
    has_rows = given is not None and not (isinstance(given, list | tuple) and not given)
    return arguments.flag("positive", estimator.positive) or (
        has_rows or estimator.bounds is not None
    )


def _read_constraints(estimator: Any, width: int, first: int) -> Constraints | None:
    """Return them with a feasible point, or None if they rule nothing out."""
    if not is_constrained(estimator):
        return None
    lower, upper = np.full(first + width, -np.inf), np.full(first + width, np.inf)
    if estimator.bounds is not None:
        lower[first:], upper[first:] = _bounds(estimator.bounds, width)
    if estimator.positive:
        lower[first:] = np.maximum(lower[first:], 0.0)
    matrix, row_lower, row_upper = _rows(estimator.constraints, width, first)
    lengths = np.diff(matrix.indptr)
    if ((lengths == 0) & ((row_lower > 0) | (row_upper < 0))).any():
        raise ValueError(_INFEASIBLE)

    # A row with one entry is a bound, and so holds exactly.
    single = np.flatnonzero(lengths == 1)
    starts = matrix.indptr[single]
    ends = np.array([row_lower[single], row_upper[single]]) / matrix.data[starts]
    lower, upper = _tightened(lower, upper, matrix.indices[starts], np.sort(ends, axis=0))

    rows = np.flatnonzero(
        (lengths > 1) & (np.isfinite(row_lower) | np.isfinite(row_upper))
    )
    if not (len(rows) or np.isfinite([lower, upper]).any()):
        return None
    own = matrix[rows], row_lower[rows], row_upper[rows]
    constraints = Constraints(lower, upper, *own, feasible_point=lower)
    if (point := find_feasible_point(constraints)) is None:
        raise ValueError(_INFEASIBLE)
    return replace(constraints, feasible_point=point)


def _tightened(
    lower: Array, upper: Array, columns: Array, ends: Array
) -> tuple[Array, Array]:
    """Add limits. ``3 * x == 0.3`` agrees with ``x == 0.1``, although 0.3 / 3 is less."""
    least, most = lower.copy(), upper.copy()
    np.maximum.at(least, columns, ends[0])
    np.minimum.at(most, columns, ends[1])
    is_met = (least > most) & (lower <= upper) & np.isclose(least, most, 1e-15, 0)
    least[is_met] = most[is_met] = np.clip(most, lower, upper)[is_met]
    return least, most


def _bounds(bounds: Any, width: int) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    if not (
        isinstance(bounds, list | tuple | np.ndarray)
        and np.iterable(bounds)
        and len(bounds) == 2
    ):
        raise ValueError(
            f"bounds must be (lower, upper) or a scipy.optimize.Bounds, got {bounds!r}."
        )
    return _limits("bounds", bounds[0], bounds[1], width, "column of X")


def _rows(given: Any, width: int, first: int) -> tuple[Matrix, Array, Array]:
    """Return the rows of all the constraints, with a column for any intercept."""
    listed = (
        given if isinstance(given, list | tuple) else [] if given is None else [given]
    )
    if not all(isinstance(each, LinearConstraint) for each in listed):
        raise ValueError(
            "constraints must be a scipy.optimize.LinearConstraint or a list of them, "
            f"got {given!r}."
        )
    count = sum(np.shape(each.A)[0] for each in listed)
    limits.require_count(count, limits.MAX_TERM_ROWS, "constraints")
    wanted = "one for each column of X" + ", or one more for the intercept" * first
    parts = [(sp.csr_array((0, first + width)), np.zeros(0), np.zeros(0))]
    for each in listed:
        matrix = _matrix("A constraint's matrix", each.A, (width, first + width), wanted)
        ends = _limits("A constraint", each.lb, each.ub, matrix.shape[0], "row")
        parts.append(
            (_after_empty_columns(matrix, first + width - matrix.shape[1]), *ends)
        )
    matrices, lower, upper = zip(*parts, strict=True)
    return sp.csr_array(sp.vstack(matrices)), np.concatenate(lower), np.concatenate(upper)


def _limits(
    name: str, lower: Any, upper: Any, count: int, each: str
) -> tuple[Array, Array]:
    ends = []
    for given in (lower, upper):
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or np.isnan(values).any():
            raise ValueError(
                f"{name} has a limit that is NaN or not a number. For no limit, use "
                "-np.inf or np.inf."
            )
        if values.ndim > 1 or values.size not in (1, count):
            raise ValueError(
                f"{name} has limits of shape {values.shape}. Give one number, or one for "
                f"each {each}: that is {count:,}."
            )
        ends.append(np.broadcast_to(values, count).astype(np.float64))
    if (is_crossed := ends[0] > ends[1]).any():
        k = int(is_crossed.argmax())
        raise ValueError(
            f"{name} has a lower limit above its upper one, at position {k}: "
            f"{ends[0][k]:g} > {ends[1][k]:g}. That is infeasible."
        )
    if np.isposinf(ends[0]).any() or np.isneginf(ends[1]).any():
        raise ValueError(f"{name} asks for an infinite value, which is infeasible.")
    return ends[0], ends[1]


def _matrix(name: str, given: Any, widths: tuple[int, ...], wanted: str) -> Matrix:
    """Return a CSR copy with no stored zeros."""
    given = given if sp.issparse(given) else np.asarray(given)
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, and has dtype {given.dtype}.")
    if len(given.shape) != 2 or given.shape[1] not in widths:
        raise ValueError(
            f"{name} has shape {given.shape}, but it must have two dimensions and "
            f"{widths[0]:,} columns: {wanted}."
        )
    matrix = sp.csr_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    matrix.eliminate_zeros()
    return matrix


def _after_empty_columns(matrix: Matrix, count: int) -> Matrix:
    shape = matrix.shape[0], matrix.shape[1] + count
    return sp.csr_array((matrix.data, matrix.indices + count, matrix.indptr), shape)
