"""The best coefficients and the best bound so far, and whether they are enough."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._proof.certificate import bound_below, certify
from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.interior_point import solve_interior_point
from .._solvers.problem import Scales
from .._solvers.reduced import EXACT
from .goal import Fit, Task
from .position import Position
from .tangent import check_outside

# Once the promised gap is proved, this many more passes may go to the stricter aim.
_PATIENCE = 6


@dataclass(frozen=True)
class Attempt:
    """What a proof that did not end the fit leaves behind."""

    candidate: Array | None = None  # the minorant's solution, if it is a good step
    was_refuted: bool = False  # it looked optimal, and a pass showed otherwise


class Ledger:
    """Counts passes, and keeps what they have shown."""

    def __init__(self, task: Task, scales: Scales, coef: Array) -> None:
        self.goal, self.scales = task.goal, scales
        self.best = Fit(coef, np.inf, scales, bound=0.0, n_passes=0)
        self._max_passes, self._report = task.max_passes, task.report
        self._is_proved = False
        self._care = 1.0  # scales the minorant's tolerance

    @property
    def passes_left(self) -> int:
        return 0 if self._is_proved else self._max_passes - self.best.n_passes

    def wanted(self, objective: float) -> float:
        return self.goal.wanted(objective, self.scales)

    def record_pass(self, coef: Array, objective: float) -> None:
        if not np.isfinite(objective) and not np.isfinite(self.best.objective):
            raise ValueError("The loss is too large for float64. Rescale y.")
        if objective < self.best.objective:
            self.best = replace(self.best, coef=coef, objective=objective)
        self._update(n_passes=self.best.n_passes + 1, scales=self.scales)
        self._is_proved = objective <= self.scales.rounding

    def record_bound(self, objective: float, excess: float, charge: float = 0.0) -> None:
        """Note that `objective` is at most ``excess + charge`` above the optimum."""
        self._update(bound=max(self.best.bound, bound_below(objective, excess + charge)))

    def prove(self, whole: Position, expected_fall: float) -> Search[Attempt]:
        """Bound the optimum by the minorant, and try its solution if that may help.

        The attempt ends early if the minorant falls much more than `expected_fall`.
        """
        objective, wanted = whole.objective, self.wanted(whole.objective)
        seeks_vertex = self.goal.is_exact and self.goal.loss.p == 1
        # At the optimum no row beyond the core has changed sign, so none is needed.
        position = whole.core() if seeks_vertex and whole.has_core else whole
        band_loss = min(position.band_loss(position.coef), self.scales.total)
        tolerance = min(0.2 * wanted / (band_loss + self.scales.rounding), 0.2)
        slack = 20 * (expected_fall + whole.sums.excess + 1e-7 * self.scales.total)
        solution = solve_interior_point(
            position.minorant,
            position.coef,
            EXACT if seeks_vertex else max(tolerance * self._care, EXACT),
            worthwhile=min(2 * wanted + slack, objective),
        )
        if not solution.is_bounded:
            return Attempt()
        certificate = certify(position.minorant, solution, objective)
        if certificate.charge > wanted:  # a loose solve neglects rows of small weight
            self._care *= 1e-4
        excess = position.sums.excess + certificate.excess(position.coef)
        self.record_bound(objective, excess, certificate.charge)
        if not seeks_vertex and self.accept(position.coef, objective, excess):
            return Attempt()

        candidate = solution.coef
        hidden = whole.hidden_excess(candidate)
        is_checked = hidden <= wanted and self.passes_left > 0
        if is_checked:
            sums = yield check_outside(position.tangents, position.band.index, candidate)
            value = sums.value + position.band_loss(candidate)
            self.record_pass(candidate, value)
            self.accept(candidate, value, sums.excess + certificate.excess(candidate))
            hidden = sums.excess
        self.accept(position.coef, objective, excess)
        return Attempt(candidate if hidden < 0.2 * excess else None, is_checked)

    def accept(self, coef: Array, objective: float, excess: float) -> bool:
        """End the fit at `coef` if it is proved good enough.

        `excess` is its distance from the bound, summed row by row. Unlike their
        difference, it stays accurate when gross outliers dominate both.
        """
        required = self.goal.required(objective, self.scales)
        is_within = objective - self.best.bound <= required
        if not self._is_proved and is_within and excess <= self.wanted(objective):
            self._update(coef=coef, objective=objective)
            self._is_proved = True
        return self._is_proved

    def _update(self, **changes: Any) -> None:
        self.best = best = replace(self.best, **changes)
        self._report(best.gap(self.goal))
        if best.objective - best.bound <= self.goal.required(best.objective, self.scales):
            self._max_passes = min(self._max_passes, best.n_passes + _PATIENCE)
