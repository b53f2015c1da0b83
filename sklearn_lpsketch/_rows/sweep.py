"""Residuals, duals and gradients for several fits in one read of a block.

Reading X costs more than the arithmetic, so all the products are made on one range of
rows while it is in cache, and the fits share them as matrix products.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .block import Block
from .matrix import Array, Matrix, is_sparse, transpose


@dataclass(frozen=True)
class Request:
    """One fit's part in a sweep. ``dual(residual + shift, weight, out)`` is its dual."""

    target: int
    coef: Array
    dual: Callable[[Array, Array | float, Array], Array]
    shift: Array | None
    weight: Array | None
    projection: Array | None


@dataclass(frozen=True)
class Sweep:
    residual: Array
    touching: Array  # the residual plus the shift
    dual: Array
    pull: Array  # A.T @ dual
    squared_norms: Array  # of the rows of A @ projection, if there is one


def sweep(block: Block, requests: Sequence[Request]) -> list[Sweep]:
    offsets, slopes = block.expand(np.array([request.coef for request in requests]).T)
    residuals = np.empty((len(requests), len(block)))
    for number, request in enumerate(requests):
        level = 0.0 if offsets is None else offsets[number]
        np.subtract(block.target(request.target), level, out=residuals[number])
    duals, squares = np.empty_like(residuals), np.empty_like(residuals)
    pulls = np.zeros((len(requests), len(slopes)))
    columns, shifts, owners = _stack_projections(block, slopes, requests)
    # Each call in this loop hands the interpreter lock between threads: keep them few.
    for part, rows in block.pieces(columns.shape[1]):
        product = rows @ columns
        for number, request in enumerate(requests):
            residual, weight = residuals[number, part], request.weight
            residual -= product[:, number]
            if request.shift is not None:
                residual = residual + request.shift[part]
            request.dual(
                residual, 1.0 if weight is None else weight[part], duals[number, part]
            )
        pulls += _gradients(duals[:, part], rows)
        if shifts:
            for column, shift in shifts.items():
                product[:, column] += shift
            np.matmul(owners, np.square(product, out=product).T, out=squares[:, part])
    return [
        Sweep(
            residual,
            residual if request.shift is None else residual + request.shift,
            dual,
            block.contract(dual.sum(), pull),
            norms,
        )
        for request, residual, dual, pull, norms in zip(
            requests, residuals, duals, pulls, squares, strict=True
        )
    ]


def _stack_projections(
    block: Block, slopes: Array, requests: Sequence[Request]
) -> tuple[Array, dict[int, float], Array]:
    """Return all columns to multiply by, what the intercept adds, and whose they are."""
    columns, shifts, owner = [slopes], {}, [-1] * len(requests)
    for number, request in enumerate(requests):
        if request.projection is not None:
            right, shifts[len(owner)] = block.align(request.projection)
            columns.append(right)
            owner += [number] * right.shape[1]
    owners = 1.0 * (np.arange(len(requests))[:, None] == owner)
    return np.ascontiguousarray(np.hstack(columns)), shifts, owners


def _gradients(duals: Array, rows: Matrix) -> Array:
    if is_sparse(rows):
        return (transpose(rows) @ duals.T).T
    # Unlike matmul, dot releases the interpreter lock for so small a result.
    return duals.dot(rows) if rows.flags.forc else duals @ rows
