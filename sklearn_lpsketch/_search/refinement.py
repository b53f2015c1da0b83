"""Improve the sample's solution on all the rows until a dual bound proves it.

After some Newton steps, each round surveys a new band. Its minorant gives a bound, and
its model gives a step, until the rows outside the band no longer change sign.
"""

from dataclasses import replace

import numpy as np

from .._rows import random
from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.interior_point import solve_interior_point
from .._solvers.problem import Problem
from .._solvers.reduced import EXACT
from .aim import Aim
from .band import Band
from .curvature import Curvature, estimate_curvature
from .direct import describe, evaluate
from .goal import Fit, Task
from .ledger import Attempt, Ledger
from .newton import newton_steps
from .position import Position
from .survey import Survey
from .tangent import Tangents
from .ties import choose_dither

# The first sample's solution is only a start, so this relative gap is plenty.
START_TOLERANCE = 5e-3
# The share of the Hessian that keeps a model bounded where the band has few rows. It
# falls for as long as the loss does.
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-10


def refine(task: Task, band: Band, coef: Array, band_size: int) -> Search[Fit]:
    """Refine `coef`, the solution of `band` to within `START_TOLERANCE`."""
    fit = describe(task, band, coef)
    ledger = Ledger(task, fit.scales, coef)
    if fit.objective <= fit.scales.rounding:  # the sample is fitted perfectly; are all?
        fit = yield from evaluate(task, band, fit)
        ledger.record_pass(coef, fit.objective)
        if not ledger.passes_left:
            return ledger.best
    yield from _Refinement(task, ledger, band, coef, band_size).run()
    return ledger.best


class _Refinement:
    """The iterate, and what has been learnt about how to move it."""

    def __init__(
        self, task: Task, ledger: Ledger, band: Band, coef: Array, band_size: int
    ) -> None:
        self.task, self.ledger, self.band, self.coef = task, ledger, band, coef
        self.dither, self.damping = 0.0, _FIRST_DAMPING
        self.n_rounds = self.n_refuted = 0
        self.last: Position | None = None
        self.last_fall = np.inf
        self._look_for_ties(START_TOLERANCE)
        if self.dither:
            tolerance = self._tolerance(1.0)
            self.coef = solve_interior_point(self.inflated, coef, tolerance).coef
        self.curvature = self._estimate_curvature(None)
        self.aim = Aim(band, self.curvature, band_size)

    @property
    def tangents(self) -> Tangents:
        return Tangents(self.task.goal.loss, self.task.target, self.coef, self.dither)

    @property
    def inflated(self) -> Problem:
        task = self.task
        return self.band.inflated_problem(task.goal.loss, task.target, self.dither)

    def run(self) -> Search[None]:
        self.coef, self.curvature = yield from newton_steps(
            self.ledger, self.tangents, self.band, self.curvature, self.aim
        )
        while self.ledger.passes_left:
            here = yield from self._survey()
            self.ledger.record_pass(here.coef, here.objective)
            if here.objective <= self.ledger.scales.rounding or self._has_overshot(here):
                continue
            pull = here.minorant.imbalance(here.slope)
            fall = pull @ self.curvature.factor.solve(pull) / 2
            attempt = yield from self.ledger.prove(here, fall)
            if self.ledger.passes_left:
                self._step(here, fall, attempt)

    def _step(self, here: Position, fall: float, attempt: Attempt) -> None:
        """Move to the band's best guess, and measure the problem there."""
        self.band, self.last, self.last_fall = here.band, here, fall
        total = self.ledger.scales.total
        tolerance = self._tolerance(min(1e-5, 0.01 * fall / total))
        if attempt.candidate is not None and not self.dither:
            self.coef = attempt.candidate
        else:
            model = replace(here.model, damping=self.damping * self._coarse_hessian(here))
            first_gap = 3 * (fall * total) ** 0.5  # smooths over the expected step
            solution = solve_interior_point(
                model, here.coef, tolerance, first_gap=first_gap
            )
            self.coef = solution.coef
        self.n_refuted += attempt.was_refuted
        if not self.dither:
            self.ledger.scales = describe(self.task, self.band, self.coef).scales
            self._look_for_ties(tolerance)
        elif attempt.was_refuted and self.n_refuted % 3 == 0:
            self.dither /= 30  # it may be hiding residuals that are small but not zero
        self.curvature = self._estimate_curvature(self.curvature)

    def _survey(self) -> Search[Position]:
        if self.dither or (self.n_rounds and not self.ledger.best.bound):
            self.aim.anchor_sample()
        self.n_rounds += 1
        seed = random.child_seed(self.task.seed, 2 * self.n_rounds)
        reach = self.aim.reach(self.band, self.inflated, self.coef, self.curvature)
        survey = Survey(self.tangents, reach, self.aim.anchors, self.aim.limit, seed)
        sample, sums = yield from survey.run()
        self.aim.correct(len(sample.block))
        return Position(self.tangents, Band.of(sample, self.task.penalty), sums)

    def _has_overshot(self, here: Position) -> bool:
        """Grow cautious if the loss rose, and go back if it rose by a lot."""
        if len(here.band.index) < here.band.design.width:
            return True  # too few rows to step with; the aim has been corrected
        if self.last is None:
            return False
        noise = 2 * here.sums.excess + self.ledger.scales.rounding
        rise = here.objective * (1 - 1e-12) - self.last.objective - noise
        if rise <= 0:
            self.damping = max(self.damping / 5, _LEAST_DAMPING)
            return False
        self.aim.widen()
        self.damping = min(max(4 * self.damping, _FIRST_DAMPING), 1.0)
        if rise <= 2 * self.last_fall:
            return False
        self.coef = (3 * self.last.coef + here.coef) / 4
        return True

    def _coarse_hessian(self, here: Position) -> Array:
        """Return the Hessian to damp with. Ties must not hold a step on a wrong face."""
        if not self.dither:
            return self.curvature.hessian
        width = np.full_like(here.touching, self.ledger.scales.typical)
        bend = self.task.goal.loss.curvature(here.touching, width)
        return here.band.design.gram(here.model.weight * bend)

    def _look_for_ties(self, tolerance: float) -> None:
        self.dither = choose_dither(
            self.inflated, self.coef, self.ledger.scales, self.task.goal, tolerance
        )

    def _tolerance(self, most: float) -> float:
        """Return a relative gap small enough for a solve to resolve the dither."""
        if self.dither:
            most = min(most, 0.01 * self.dither / self.ledger.scales.typical)
        return max(most, EXACT)

    def _estimate_curvature(self, prior: Curvature | None) -> Curvature:
        # The limit on widths protects rare categories, but it must give way in time to
        # a group whose noise is far above the others'.
        widest = max(self.ledger.scales.typical, 30 * self.dither)
        widest *= 2.0 ** min(self.n_rounds, 40)
        seed = random.child_seed(self.task.seed, 2 * self.n_rounds + 1)
        return estimate_curvature(self.inflated, self.coef, widest, prior, seed)
