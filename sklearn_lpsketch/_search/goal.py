"""What a fit must prove, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._rows.matrix import Array
from .._solvers.loss import Loss
from .._solvers.problem import Scales
from .band import Penalty

# The gap that `eps=0` promises, and the one that it tries for.
EXACT_GAP = 1e-9
_EXACT_AIM = 1e-12


@dataclass(frozen=True)
class Goal:
    """The relative gap to reach, in the units of the residual."""

    loss: Loss
    eps: float

    @property
    def is_exact(self) -> bool:
        return self.eps <= EXACT_GAP

    @property
    def aim(self) -> float:
        return _EXACT_AIM if self.is_exact else self.eps

    @property
    def needs_optimum(self) -> bool:
        """Whether the aim is too fine for anything but the minorant's own solution."""
        return self.aim < 1e-4

    def required(self, objective: float, scales: Scales) -> float:
        """Return how far above its bound a loss of `objective` may be."""
        return self._share(max(self.eps, EXACT_GAP)) * objective + scales.rounding

    def wanted(self, objective: float, scales: Scales) -> float:
        """Return the same for the aim, with no credit for gross outliers."""
        return self._share(self.aim) * min(objective, scales.total) + scales.resolution

    def _share(self, eps: float) -> float:
        return float(-np.expm1(-self.loss.p * np.log1p(eps)))


@dataclass(frozen=True)
class Task:
    """One target or quantile to fit."""

    goal: Goal
    target: int
    penalty: Penalty | None
    max_passes: int
    seed: int
    report: Callable[[float], None]


@dataclass(frozen=True)
class Fit:
    """Coefficients, their loss on all rows and a lower bound on every loss."""

    coef: Array
    objective: float
    scales: Scales
    bound: float = np.nan
    n_passes: int = 1

    def gap(self, goal: Goal) -> float:
        """Return the relative gap; 0 where only rounding keeps it above the goal."""
        if np.isnan(self.bound):
            return np.nan
        if self.objective <= self.scales.rounding:
            return 0.0
        upper, lower = goal.loss.norm(self.objective), goal.loss.norm(self.bound)
        gap = max(upper / lower - 1, 0.0) if lower > 0 else np.inf
        limit = max(goal.eps, EXACT_GAP)
        closest = goal.loss.norm(self.objective - self.scales.rounding)
        return 0.0 if gap > limit and closest <= (1 + limit) * lower else gap
