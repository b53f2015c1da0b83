"""The interior-point variables of rows with a piecewise linear-quadratic loss.

Each finite limit of a row's dual u has a slack and a part, as in `_kernels/interior.py`,
whose methods these mirror. Newton steps take ``part * slack`` down to zero, and with it

    error = residual - softness * u - (part[0] - part[1]).

So a start need not meet the constraints. The error falls no faster than the gap, which
keeps the duals bounded where the feasible set has no interior (Hinder and Ye).
"""

import numpy as np

from .._kernels.interior import SIGNS
from .._rows.matrix import MACHINE_EPS, Array
from .plq_rows import BOOST, STIFFEST, PlqRows


class PlqBarrier:
    """Starts near a guess at the duals, with each ``part * slack`` at least `product`."""

    def __init__(
        self,
        rows: PlqRows,
        coef: Array,
        guess: Array,
        stiffness: Array,
        product: float,
        mu: float,
    ) -> None:
        self.rows, loss, residual = rows, rows.loss, rows.residual(coef)
        self._has_limit = np.isfinite([loss.upper, loss.lower])
        margin = product / (np.abs(residual) + np.sqrt(product / stiffness))
        margin = np.minimum(margin, (loss.upper - loss.lower) / 2)
        self.dual = np.clip(guess, loss.lower + margin, loss.upper - margin)
        distances = np.maximum([loss.upper - self.dual, self.dual - loss.lower], margin)
        self._slack = np.where(self._has_limit, distances, 1.0)
        self._part = self._has_limit * np.maximum(SIGNS * residual, product / self._slack)
        self._error = (
            residual - loss.softness * self.dual - (self._part[0] - self._part[1])
        )
        self._first_error = np.abs(self._error) @ np.sqrt(stiffness)
        self._root_stiffness = np.sqrt(stiffness)
        self._width = (
            self._part * self._slack / mu
        )  # so this start is on the central path
        self._growth = self._shrinkage = np.zeros_like(self._part)
        self._boost = np.ones(len(rows))
        self._rounding = MACHINE_EPS * (np.abs(rows.y) + rows.design.magnitudes(coef))
        self.total_barrier = float(self._width.sum())

    @property
    def gap(self) -> float:
        return float(np.vdot(self._part, self._slack))

    @property
    def infeasibility(self) -> float:
        """The share of the first errors that is left."""
        return float(
            np.abs(self._error) @ self._root_stiffness / (self._first_error or 1.0)
        )

    @property
    def compliance(self) -> Array:
        """One over each row's curvature."""
        return self.rows.loss.softness + (self._part / self._slack).sum(axis=0)

    def linearise(self, stiffness: Array) -> Array:
        """Return each row's curvature."""
        self._regularisation = 1 / (STIFFEST * self._boost * stiffness)
        self._curvature = 1 / (self.compliance + self._regularisation)
        return self._curvature

    def aim(self, cross: float, mu: float) -> Array:
        """Return the right side of a step towards ``part * slack = mu * width``."""
        self._mu = mu
        products = np.where(self._has_limit, self._part * self._slack, 1.0)
        second_order = cross * self._growth * (self._growth + 1)
        self._change = self._has_limit * (second_order + mu * self._width / products - 1)
        moves = self._part * self._change
        kept = min(mu * self.total_barrier / self.gap, 1.0) if mu and self.gap else 0.0
        self._removed = self._error * (1 - kept * self._has_limit[1])
        self._dual_step = self._curvature * (self._removed + moves[1] - moves[0])
        return self.rows.design.transposed_dot(self.dual + self._dual_step)

    def complete_step(self, change: Array) -> tuple[float, ...]:
        """Finish the step in which the coefficients rise by `change`."""
        self._dual_step = self._dual_step - self._curvature * self.rows.design.dot(change)
        shrinkage = self._has_limit * SIGNS * self._dual_step / self._slack
        growth = shrinkage + self._change
        self._growth, self._shrinkage = growth, shrinkage
        gaps = self._part * self._slack
        sums = (np.vdot(gaps, term) for term in (growth, shrinkage, growth * shrinkage))
        return min(growth.min(), 0.0), max(shrinkage.max(), 0.0), *sums

    def advance(self, primal: float, dual: float) -> tuple[float, float]:
        """Step by these lengths. Return the gap, and 0 for the undecided rows."""
        step, softness = self._dual_step, self.rows.loss.softness
        self._part = self._part * (1 + primal * self._growth)
        self._slack = self._slack * (1 - dual * self._shrinkage)
        self.dual = self.dual + dual * step
        left = primal * self._regularisation + (primal - dual) * softness
        error = self._error - primal * self._removed + left * step
        # Where the rows nearly depend on each other, the limit on curvature stalls a
        # step.
        lag = np.abs(primal * self._regularisation * step)
        is_stalled = lag > np.abs(primal * self._removed) / 2
        is_stalled &= (np.abs(error * self.dual) > self._mu) & (
            np.abs(error) > self._rounding
        )
        self._boost = np.minimum(self._boost * np.where(is_stalled, BOOST, 1.0), STIFFEST)
        self._error = error
        return self.gap, 0.0

    def kept_slack(self, length: float, share: float) -> Array:
        """Return which rows lost less than a `share` of each slack in the last step."""
        return self._shrinkage.max(axis=0) < share / length
