"""Newton steps on all the rows, with the first sample as the band.

They are the cheap way to get close. Nothing depends on their success: refinement
carries on from wherever they stop. The constants here only affect speed, and were
tuned on the benchmark problems.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.problem import weighted_quantile
from .aim import Aim
from .band import Band
from .curvature import Curvature
from .ledger import Ledger
from .position import Position
from .reach import Reach
from .tangent import Tangents, sum_outside

# The share of its pull that a step leaves: with a fresh Hessian, and with an older one.
_FIRST_LEFTOVER, _LATER_LEFTOVER = 0.04, 0.15
# The share of a band's rows that may be on the wrong side of zero, for it to give a
# bound and to give the optimum.
_ROOM_FOR_BOUND, _ROOM_FOR_OPTIMUM = 0.25, 0.05
# The Hessian is measured again once a step cancels this share of a column's pull.
_FAR = 0.5


@dataclass(frozen=True)
class _Step:
    """A Newton step, and what the sample says about it."""

    here: Position
    pull: Array
    curvature: Curvature

    @cached_property
    def coef(self) -> Array:
        return self.curvature.factor.solve(self.pull)

    @cached_property
    def fall(self) -> float:
        """The expected fall of the loss."""
        return float(self.pull @ self.coef) / 2

    @cached_property
    def _move(self) -> Array:
        return np.abs(self.here.band.design.matrix @ self.coef)

    @cached_property
    def crossings(self) -> float:
        """How many rows the step takes through zero."""
        return float((self.here.band.inflation * self.curvature.bend) @ self._move) / 2

    @cached_property
    def lopsidedness(self) -> Array:
        """For each column, the share of its rows' pull that the others do not cancel."""
        band, side = self.here.band, self.here.tangents.loss.least_side
        held, total = band.column_sums(1.0), band.column_sums(band.inflation)
        is_sampled = total > 5 * held  # the band itself settles the other columns
        return np.where(is_sampled, np.abs(self.pull) / total / side**0.5, 0.0)

    def is_refuted_by(self, after: Position) -> bool:
        """Whether the loss rose, by more than noise would explain."""
        rise = after.objective - self.here.objective - after.sums.excess
        return not rise < 0.2 * self.fall

    def fits_in_sample(self, allowed: float, share: float = 1.0) -> bool:
        """Whether the sample's own rows can take up a `share` of the pull, cheaply."""
        band, loss = self.here.band, self.here.tangents.loss
        stiffness = band.weight * band.inflation**2 * self.curvature.bend
        is_cheap = bool(share**2 * stiffness @ self._move**2 / 2 < allowed)
        if not (is_cheap and loss.is_kinked):
            return is_cheap
        left = self._left(share) if share < 1 else np.abs(self.pull)
        capacity = 0.7 * loss.least_side * band.column_sums(1.0)
        has_room = share * self.crossings < _ROOM_FOR_BOUND * band.design.n_rows
        return has_room and bool(np.all(left < capacity))

    def fits_in_survey(self, aim: Aim, share: float, needs_optimum: bool) -> bool:
        """Whether the next survey's rows can take up a `share` of the pull."""
        here, band = self.here, self.here.band
        room = _ROOM_FOR_OPTIMUM if needs_optimum else _ROOM_FOR_BOUND
        if share * self.crossings > room * aim.size:
            return False
        chance = aim.chances(band, here.model, here.coef, self.curvature)[1]
        usable = here.tangents.loss.least_side * (0.5 if needs_optimum else 1.0)
        capacity = usable * band.column_sums(band.inflation * chance)
        return bool(np.all(self._left(share) < capacity))

    def _left(self, share: float) -> Array:
        """Return the pull left on each column. A lopsided one is far from linear."""
        return np.abs(self.pull) * (share + 1.5 * self.lopsidedness)


def newton_steps(
    ledger: Ledger, tangents: Tangents, band: Band, curvature: Curvature, aim: Aim
) -> Search[tuple[Array, Curvature]]:
    """Step until the fit is proved, or the band that `aim` collects can take over."""
    loss, goal = tangents.loss, ledger.goal
    window = _first_window(band, curvature, tangents) if loss.is_kinked else None
    last: _Step | None = None
    stalls = 0
    while ledger.passes_left > 1 and stalls < 2:
        here = Position(tangents, band, (yield sum_outside(tangents, band.index, window)))
        ledger.record_pass(here.coef, here.objective)
        if last and last.is_refuted_by(here):
            return (3 * last.here.coef + here.coef) / 4, curvature
        pull = _smoothed_pull(here, curvature)
        if window:
            curvature = curvature.replaced(_blend(here, curvature, 0.2 if last else 0.1))
        elif last:
            curvature = curvature.updated(last.coef, last.pull - pull)
        step = _Step(here, pull, curvature)

        allowed = ledger.wanted(here.objective)
        if ledger.passes_left and step.fits_in_sample(allowed):
            yield from ledger.prove(here, 0.0)
        tangents = replace(tangents, coef=here.coef + step.coef)
        if loss.is_kinked:
            share = _LATER_LEFTOVER if last else _FIRST_LEFTOVER
            # Another gradient costs less than a survey, if it will be enough.
            needs_survey = not step.fits_in_sample(allowed, share)
            if needs_survey and step.fits_in_survey(aim, share, goal.needs_optimum):
                break
            window = _later_window(step) if step.lopsidedness.max() > _FAR else None
        stalls += last is not None and step.fall > 0.5 * last.fall
        last = step
    return tangents.coef, curvature


def _first_window(band: Band, curvature: Curvature, tangents: Tangents) -> Reach:
    """Follow the sample's own error, which is how far the first step will go."""
    spread = (tangents.loss.above * tangents.loss.below) ** 0.5
    noise = 0.7 * spread * band.weight * band.inflation
    return Reach.simplest(curvature.response(band.design, noise), band.design).halved()


def _later_window(step: _Step) -> Reach:
    """Follow the last step, which needs no more than one product with the rows."""
    band = step.here.band
    usual = weighted_quantile(step.curvature.width, band.weight * band.inflation, 0.5)
    return Reach(0.5 * step.coef[:, None], 0.3 * usual)


def _smoothed_pull(here: Position, curvature: Curvature) -> Array:
    """Return minus the gradient, smoothed on rows that decide a direction alone."""
    smooth = here.tangents.loss.smooth_slope(here.touching, curvature.width)
    return here.minorant.imbalance(np.where(here.band.inflation < 2, smooth, here.slope))


def _blend(here: Position, curvature: Curvature, old_share: float) -> Array:
    """Return the pass's Hessian, with some of the old one for where it saw few rows."""
    band, p = here.band, here.tangents.loss.p
    hessian = here.sums.hessian
    if p > 1:  # rows outside the window have curvature too
        far = (p - 1) * np.hypot(here.touching, curvature.width) ** (p - 2)
        hessian = hessian + band.design.gram(band.weight * band.inflation * far)
    return (1 - old_share) * hessian + old_share * curvature.hessian
