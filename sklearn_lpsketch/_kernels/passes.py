"""The fused passes. Each returns its sums, and the rows that it picks.

Picked rows come as their positions in the block, and an array with three numbers for
each: the first is the priority by which it was picked.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arguments import Array, LossShape, Parts, Point, Projection, Response, ScreeningRule
from .draws import row_uniform
from .products import each_part, multiply, multiply_transposed, squared_norms

_TINY = 1e-150  # keeps a residual of zero from dividing by zero


def sample(
    parts: Parts,
    rows: Response,
    projection: Projection,
    p: float,
    seed: int,
    threshold: float,
) -> tuple[Array, Array]:
    """Pick the free rows whose score, over a uniform draw, exceeds `threshold`.

    The score is ``weight * norm(offset + x @ slopes)**p``, and is the second number.
    A score of NaN has infinite priority.
    """
    score = _weigh(_weights(rows)[1], squared_norms(parts, projection) ** (p / 2))
    priority = score / _uniform(seed, rows)
    priority[np.isnan(priority)] = np.inf
    return _pick(threshold, priority, score, score)


def screen(parts: Parts, jobs: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Return `_screen_one` for each fit's arguments."""
    parts = [X for X, _ in each_part(parts)]
    return [_screen_one(parts, *job) for job in jobs]


def evaluate(parts: Parts, jobs: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Return `_evaluate_one` for each fit's arguments."""
    parts = [X for X, _ in each_part(parts)]
    return [_evaluate_one(parts, *job) for job in jobs]


def _screen_one(
    parts: Parts, rows: Response, loss: LossShape, point: Point, rule: ScreeningRule
) -> tuple[float, Array, Array, Array]:
    """Return the free rows' loss, their ``[1 X].T @ (weight * slope)``, and some of them.

    With ``rule.tail == 0``, the rows whose residual r is within their bandwidth are
    picked, and the second number is the bandwidth. Otherwise it is the score
    ``weight * bandwidth / abs(r)**(2-p)``, times the factor for r's side: a row is
    picked surely if that is above 1, and else with probability ``tail * score``. The
    third number is the loss's slope.

    A smoothed slope is ``above - 1 + clip(r / bandwidth, -1, 1)``. The first result is
    then of no use.
    """
    free_weight, residual = _weights(rows)[1], _residuals(parts, rows, point)
    bandwidth = np.broadcast_to(rule.least_bandwidth, residual.shape)
    if rule.projection is not None:
        squares = squared_norms(parts, rule.projection)
        bandwidth = np.sqrt(squares + rule.least_bandwidth**2)
    slope = _slope(loss, residual)
    if rule.is_smoothed:
        slope = loss.above - 1 + np.clip(residual / bandwidth, -1.0, 1.0)
    dual = _weigh(free_weight, slope)
    if rule.tail == 0:
        room = _weigh(free_weight, bandwidth - np.abs(residual))
        picked = _pick(0.0, room, bandwidth, slope)
    else:
        score = bandwidth / (np.abs(residual) + _TINY)
        if loss.p > 1:
            score *= np.abs(slope) + _TINY
        score = _weigh(free_weight, score * np.where(residual < 0, *rule.side_factors))
        boost = np.maximum(rule.tail / _uniform(rule.seed, rows), 1.0)
        picked = _pick(1.0, score * boost, score, slope)
    return float(dual @ residual) / loss.p, _column_sums(parts, dual), *picked


def _evaluate_one(
    parts: Parts,
    rows: Response,
    loss: LossShape,
    offset: float,
    slopes: Array,
    point: Point | None,
    tolerance: float,
    residual: Array | None,
) -> tuple[float, float, Array, Array, Array, Array]:
    """Return the sums that a proof needs.

    The residual r is ``y / y_scale - offset - X @ slopes``, unless it is given. A row's
    dual u is the loss's slope at `point`, or at r if there is none. The results are:

    - the loss of all rows;
    - the free rows' dual objective, the sum of ``weight * (u r - conjugate(u))``;
    - the free rows' ``[1 X].T @ (weight * u)``;
    - for each column a of ``[1 X]``, the sum over all rows of
      ``(a * weight * max(abs(u), abs(slope at r)))**2``;
    - for p = 1, the free rows with ``abs(r) > tolerance`` whose u is not the slope at r.
      Their numbers are ``abs(r)``, r and u.
    """
    weight, free_weight = _weights(rows)
    if residual is None:
        residual = rows.y * (1 / rows.y_scale) - multiply(parts, slopes, offset)
    dual = slope = _slope(loss, residual)
    other, misplaced = residual, np.zeros(0)
    if point is not None:
        other = _residuals(parts, rows, point)
        dual = _slope(loss, other)
        if loss.p == 1:
            misplaced = np.abs(residual) * ((dual != slope) & (free_weight > 0))
    # The conjugate at a slope is (1 - 1/p) times that slope times its residual.
    dual_value = dual * (residual - (1 - 1 / loss.p) * other)
    sizes = _weigh(weight, np.maximum(np.abs(dual), np.abs(slope))) ** 2
    squares = [_squared_column_sums(X, sizes) for X in parts]
    return (
        float(_weigh(weight, slope * residual).sum()) / loss.p,
        float(_weigh(free_weight, dual_value).sum()),
        _column_sums(parts, _weigh(free_weight, dual)),
        np.concatenate([[sizes.sum()], *squares]),
        *_pick(tolerance, misplaced, residual, dual),
    )


def _weights(rows: Response) -> tuple[Array, Array]:
    """Return the standardised weights, and a copy that is zero unless a row is free."""
    weight = np.ones(len(rows.y))
    if rows.weight is not None:
        weight = rows.weight * (1 / rows.weight_scale)
    free_weight = weight * (weight >= rows.least_weight)
    free_weight[rows.working_set] = 0.0
    return weight, free_weight


def _weigh(weight: Array, values: Array) -> Array:
    """Multiply. A weight of zero gives zero, even for a value that overflowed."""
    product = weight * values
    product[weight == 0] = 0.0
    return product


def _uniform(seed: int, rows: Response) -> Array:
    return row_uniform(seed, np.arange(rows.first, rows.first + len(rows.y)))


def _residuals(parts: Parts, rows: Response, point: Point) -> Array:
    residual = (rows.y - rows.y_centre) * (1 / rows.y_scale)
    residual -= multiply(parts, point.slopes, point.offset)
    if point.dither:
        residual += point.dither * (2 * _uniform(point.seed, rows) - 1)
    return residual


def _slope(loss: LossShape, residual: Array) -> Array:
    if loss.p == 1:
        return np.take([-loss.below, loss.above], residual >= 0)
    return np.copysign(np.abs(residual) ** (loss.p - 1), residual)


def _column_sums(parts: Parts, values: Array) -> Array:
    return np.concatenate([[values.sum()], multiply_transposed(parts, values)])


def _squared_column_sums(X: Any, values: Array) -> Array:
    if sp.issparse(X):
        return sp.csr_array((X.data**2, X.indices, X.indptr), X.shape).T @ values
    step = max(2**16 // X.shape[1], 64)  # keeps the squares in cache
    starts = range(0, max(len(X), 1), step)
    return np.sum([values[k : k + step] @ X[k : k + step] ** 2 for k in starts], axis=0)


def _pick(threshold: float, priority: Array, *others: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(priority > threshold)
    return rows, np.column_stack([values[rows] for values in (priority, *others)])
