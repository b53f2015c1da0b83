"""Many small problems at p = 1, each on a segment of consecutive rows."""

from typing import NamedTuple

import numpy as np

from . import simplex as term
from .arguments import Array, LossShape
from .products import multiply_accurately
from .vertices import LinearProgram, cold_state, vertex_of

# The search's limits, as in `_solvers/simplex.py`.
TOLERANCE, STEPS_PER_COLUMN, LEAST_STEPS = 1e-12, 20, 100


class Segments(NamedTuple):
    """Segment k has the rows from ``starts[k]`` to before ``stops[k]``. They may overlap.

    Its *working* columns are those of X, each over a power of two near its largest entry.
    With an `intercept` they follow a column of ones, and have their first entry taken off
    beforehand. So a column that the intercept makes needless is exactly zero.
    """

    X: Array
    y: Array
    weight: Array  # positive
    starts: Array
    stops: Array
    intercept: bool


class SegmentSums(NamedTuple):
    """With A the working columns, w the weights, r the residuals and u the duals."""

    loss: Array
    dual_value: Array  # sum(w * u * r)
    terms: Array  # the sum of w times the absolute terms of r, whose rounding it has
    total_weight: Array
    gradient: Array  # A.T @ (w * u)
    gradient_squares: Array  # for each column, the sum of its terms' squares
    gram: Array  # A.T @ diag(w**2) @ A
    size: Array  # by which each working column was divided, or 0 if it is zero


def _working(segments: Segments, rows: slice) -> tuple[Array, Array, Array]:
    """Return the working columns, what was taken off them, and their sizes."""
    X = segments.X[rows]
    centre = X[0] * segments.intercept
    A = np.column_stack([np.ones((len(X), int(segments.intercept))), X - centre])
    size = np.ldexp(1.0, np.frexp(np.abs(A).max(axis=0))[1])
    return A / size, centre, size


def solve_segments(
    segments: Segments, loss: LossShape, y_units: Array, dither: Array, is_dropped: Array
) -> tuple[Array, Array]:
    """Return each segment's coefficients, or NaN, and the duals of one after another.

    `y_units` has a centre and a scale for each. The search adds each row's `dither` to
    its scaled y. A column that `is_dropped` in a segment gets a zero there. The kernel
    starts from the last segment's basis, as far as they share it.
    """
    first = int(segments.intercept)
    coefs = np.full((len(segments.starts), first + segments.X.shape[1]), np.nan)
    duals = [np.zeros(count) for count in segments.stops - segments.starts]
    for k, rows in enumerate(map(slice, segments.starts, segments.stops)):
        (A, centre, size), (y_centre, y_scale) = _working(segments, rows), y_units[k]
        used = np.flatnonzero(A.any(axis=0) & ~is_dropped[k])
        y, weight = segments.y[rows], segments.weight[rows] / segments.weight[rows].max()
        limits, zero = (-loss.below * weight, loss.above * weight), np.zeros(len(used))
        program = LinearProgram(
            A[:, used], (y - y_centre) / y_scale + dither[rows], *limits, zero, zero
        )
        vertex = _vertex(program) if 0 < len(used) <= len(y) else None
        if vertex is not None:
            basis, duals[k] = vertex[0], vertex[4] / weight
            level, coef = y[basis[0]] * first, np.zeros(len(size))
            coef[used] = (
                np.linalg.solve(program.matrix[basis], y[basis] - level) / size[used]
            )
            coef[0] += level - centre @ coef[first:]
            coefs[k] = coef
    return coefs, np.concatenate(duals)


def _vertex(program: LinearProgram) -> tuple[Array, ...] | None:
    state, width = cold_state(program, program.y, False), len(program.strength)
    # A negative tolerance would never stop, so level edges are tilted to bring them in.
    state[2][term.COST] += (
        4 * TOLERANCE * len(program.y) * np.sqrt(np.arange(2, width + 2))
    )
    if (
        term.pivot(*state, TOLERANCE, STEPS_PER_COLUMN * width + LEAST_STEPS)
        != term.OPTIMAL
    ):
        return None
    vertex = vertex_of(program, state[1])
    return None if vertex is None or len(vertex[0]) < width else vertex[:5]


def sum_segments(
    segments: Segments, loss: LossShape, coefs: Array, duals: Array
) -> SegmentSums:
    """Evaluate each segment's coefficients, and sum its duals once they are clipped."""
    first, found = int(segments.intercept), []
    ends = np.cumsum(segments.stops - segments.starts)
    own = np.split(np.clip(duals, -loss.below, loss.above), ends[:-1])
    for k, rows in enumerate(map(slice, segments.starts, segments.stops)):
        (A, centre, size), y = _working(segments, rows), segments.y[rows]
        weight, working, level = segments.weight[rows], coefs[k] * size, y[0] * first
        if first:  # the fit at the first row, less its y
            offset = multiply_accurately(
                [centre[None]], coefs[k, :1], coefs[k, 1:, None], -y[:1]
            )
            working[0] = offset[0, 0] * size[0]
        residual, force = y - level - A @ working, weight * own[k]
        losses = np.maximum(loss.above * residual, -loss.below * residual)
        terms = np.abs(y - level) + np.abs(A) @ np.abs(working)
        totals = weight @ losses, force @ residual, weight @ terms, weight.sum()
        gram, size = A.T * weight**2 @ A, size * A.any(axis=0)
        found.append((*totals, force @ A, force**2 @ A**2, gram, size))
    return SegmentSums(*map(np.array, zip(*found, strict=True)))
