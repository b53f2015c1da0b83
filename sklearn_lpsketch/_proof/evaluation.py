"""The proof's own pass: the loss of the caller's coefficients, and the duals' sums."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Point
from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, NO_ROWS, Array
from .._rows.passes import Pass
from .._rows.selection import Selection
from .._solvers.loss import Loss

# A block's residuals are computed again, in twice the precision, unless their rounding
# is certain to be below this share of its loss.
_PLAIN_ROUNDING = 4e-11


@dataclass(frozen=True)
class Duals:
    """A proposed dual for every row. Any proposal gives a true bound, or none.

    The duals of the `held` rows are named after the pass. Each other row's is the slope
    of the loss at the working coefficients `reference`, with the residual moved at random
    by up to `dither`. With no reference, it is the slope at the evaluated coefficients.
    """

    held: Array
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
    dual_value: float  # sum(w * (u * r - conjugate(u))) over the rows not held
    rounding: float  # how much the residuals' rounding may add to a dual value
    pull: Array  # A.T @ (w * u) over the rows not held
    pull_squares: Array  # for each column, the sum of its terms' squares
    held: tuple[Block, ...]
    held_residual: tuple[Array, ...]
    violators: Selection


@dataclass(frozen=True)
class _Visit:
    loss: Loss
    target: int
    coef: Array
    duals: Duals

    def __call__(self, block: Block) -> Sums:
        frame, duals = block.frame, self.duals
        assert frame.basis is not None
        response = block.response(self.target, duals.held)
        coef = self.coef / response.y_scale  # exact, as the scale is a power of two
        terms = coef if frame.intercept else np.concatenate([[0.0], coef])
        point = None
        if duals.reference is not None:
            point = Point(*block.lift(duals.reference), duals.dither, duals.seed)
        arguments = (response, self.loss, terms[0], terms[1:], point, duals.tolerance)
        held = block.take(response.held)

        is_plain = not (frame.basis.mixed.size or frame.basis.is_extreme)
        if is_plain:
            sums = kernels.evaluate(block.parts, *arguments)
            # By Cauchy-Schwarz this exceeds eps * sum(w * abs(u) * abs(a) @ abs(coef)).
            rounding = MACHINE_EPS * np.sqrt(len(block) * sums[3]) @ np.abs(terms)
            is_plain = rounding < _PLAIN_ROUNDING * sums[0]
        if is_plain:
            held_residual = held.stored_y[:, self.target] / response.y_scale
            held_residual -= kernels.multiply(held.stored_parts, terms[1:], terms[0])
        else:
            residual = block.accurate_dot(-coef[:, None], response.y / response.y_scale)[
                :, 0
            ]
            sums = kernels.evaluate(block.parts, *arguments, residual)
            rounding, held_residual = 0.0, residual[response.held]

        loss, dual_value, pull, squares, *violators = sums
        return Sums(
            loss,
            dual_value,
            rounding,
            block.lower(pull),
            block.lower(np.sqrt(squares)) ** 2,
            (held,),
            (held_residual,),
            Selection.of(block, violators[0], violators[1], 0.0, duals.max_violators),
        )


def _combine(left: Sums, right: Sums) -> Sums:
    added = (a + b for a, b in zip(left[:-1], right[:-1], strict=True))  # type: ignore[operator]
    return Sums._make([*added, left.violators.merge(right.violators)])


def evaluation_pass(loss: Loss, target: int, coef: Array, duals: Duals) -> Pass[Sums]:
    """Return the pass that sums over all rows at `coef`, in the caller's units."""
    return Pass("verify", _Visit(loss, target, coef, duals), _combine)
