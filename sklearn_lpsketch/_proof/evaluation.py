"""The proof's own pass: the loss of the caller's coefficients, and the duals' sums."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Point
from .._objective.loss import Loss
from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, NO_ROWS, Array
from .._rows.passes import KernelVisit, Pass
from .._rows.selection import Selection

# A block's residuals are computed again, in twice the precision, unless their rounding
# is certain to be below this share of its loss.
_PLAIN_ROUNDING = 4e-11


@dataclass(frozen=True)
class Duals:
    """A proposed dual for every row. Any proposal gives a true bound, or none.

    The duals of the `working_set` are named after the pass. Each other row's is the slope
    of the loss at the working coefficients `reference`, with the residual moved at random
    by up to `dither`. With no reference, it is the slope at the evaluated coefficients.
    """

    working_set: Array
    reference: Array | None = None
    dither: float = 0.0
    seed: int = 0
    # For the search only: up to this many rows are returned whose dual is not their
    # slope, although their residual is larger than `tolerance`.
    max_violators: int = 0
    tolerance: float = np.inf


NO_DUALS = Duals(NO_ROWS)


class Sums(NamedTuple):
    """With w the weights, r the residuals and u the duals, all standardised."""

    loss: float  # of all rows
    dual_value: float  # sum(w * (u * r - conjugate(u))) outside the working set
    rounding: float  # how much the residuals' rounding may add to a dual value
    negative_gradient: Array  # A.T @ (w * u) outside the working set
    gradient_squares: Array  # for each column, the sum of its terms' squares
    stored_negative_gradient: Array  # the same two for the columns of [1, X], as stored
    stored_squares: Array
    working_set: tuple[Block, ...]
    working_set_residual: tuple[Array, ...]
    violators: Selection


@dataclass(frozen=True)
class _Visit(KernelVisit[Sums]):
    kernel = "evaluate"

    loss: Loss
    target: int
    coef: Array
    duals: Duals
    collinear: Array  # the slopes that take part in a null direction

    def arguments(self, block: Block) -> tuple[Any, ...]:
        duals, coordinates = self.duals, block.frame.coordinates
        response = block.response(self.target, duals.working_set)
        coef = self.coef / response.y_scale  # exact, as the scale is a power of two
        if not block.frame.intercept:
            coef = np.concatenate([[0.0], coef])
        point = None
        if duals.reference is not None:
            point = Point(*block.lift(duals.reference), duals.dither, duals.seed)
        is_plain = coordinates is not None and not (
            coordinates.mixed.size or coordinates.is_extreme
        )
        residual = None if is_plain else self._accurate_residual(block)
        return response, self.loss, coef[0], coef[1:], point, duals.tolerance, residual

    def _accurate_residual(self, block: Block) -> Array:
        scale = block.frame.y_units(self.target)[1]
        y = block.stored_y[:, self.target] / scale
        return block.accurate_dot(-self.coef[:, None] / scale, y)[:, 0]

    def finish(self, block: Block, job: tuple[Any, ...], sums: tuple[Any, ...]) -> Sums:
        response, _, offset, slopes, *_, residual = job
        working_set, rounding = block.take(response.working_set), 0.0
        if residual is None:
            # By Cauchy-Schwarz this exceeds eps * sum(w * abs(u) * abs(a) @ abs(coef)).
            sizes = np.sqrt(len(block) * sums[3])
            rounding = MACHINE_EPS * (sizes[0] * abs(offset) + sizes[1:] @ np.abs(slopes))
            if not rounding < _PLAIN_ROUNDING * sums[0]:
                residual, rounding = self._accurate_residual(block), 0.0
                (sums,) = kernels.evaluate(block.parts, [(*job[:-1], residual)])
        if residual is None:
            working_set_residual = working_set.stored_y[:, self.target] / response.y_scale
            working_set_residual -= kernels.multiply(
                working_set.stored_parts, slopes, offset
            )
        else:
            working_set_residual = residual[response.working_set]

        loss, dual_value, negative_gradient, squares, *violators = sums
        if len(self.collinear):
            # A null direction vanishes only to rounding. Other coefficients of this size
            # that use it can change the loss by the rounding of these columns' terms.
            sizes = np.sqrt(len(block) * squares[1:][self.collinear])
            rounding += MACHINE_EPS * sizes @ np.abs(slopes[self.collinear])
        return Sums(
            loss,
            dual_value,
            rounding,
            block.lower(negative_gradient),
            block.lower(np.sqrt(squares)) ** 2,
            negative_gradient,
            squares,
            (working_set,),
            (working_set_residual,),
            Selection.of(
                block, violators[0], violators[1], 0.0, self.duals.max_violators
            ),
        )


def _combine(left: Sums, right: Sums) -> Sums:
    added = (a + b for a, b in zip(left[:-1], right[:-1], strict=True))  # type: ignore[operator]
    return Sums._make([*added, left.violators.merge(right.violators)])


def evaluation_pass(
    loss: Loss, target: int, coef: Array, duals: Duals, collinear: Array
) -> Pass[Sums]:
    """Return the pass that sums over all rows at `coef`, in the caller's units."""
    return Pass("verify", _Visit(loss, target, coef, duals, collinear), _combine)
