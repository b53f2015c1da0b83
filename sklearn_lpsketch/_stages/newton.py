"""Newton steps on all the rows, with the first sample as the band.

They are the cheap way to get close. Nothing depends on their success: refinement
carries on from the best point that they reach.
"""

import numpy as np

from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.problem import weighted_quantile
from .aim import Aim
from .band import Band
from .curvature import Curvature
from .ledger import Ledger
from .position import Position
from .tangent import Tangents, Window, sum_outside

# The share of a band's rows that may be on the wrong side of zero for it to give a
# bound, and to give the optimum; and the same for any one column's rows.
_ROOM = {False: (0.3, 0.7), True: (0.06, 0.35)}
DEBUG=False


def newton_steps(
    ledger: Ledger, tangents: Tangents, band: Band, curvature: Curvature, aim: Aim
) -> Search[tuple[Array, Curvature]]:
    """Step until the fit is proved, or the band that `aim` collects can take over."""
    loss, weight = tangents.loss, band.weight * band.inflation
    window = None
    if loss.is_kinked:  # the sample's own error, which is how far the first step goes
        noise = 0.7 * weight * (loss.above * loss.below) ** 0.5
        window = Window(curvature.response(band.design, noise))
    last: Position | None = None
    last_pull, last_fall, stalls = np.zeros(0), np.inf, 0
    while ledger.passes_left > 1:
        sums = yield sum_outside(tangents, band.index, window)
        here = Position(tangents, band, sums)
        ledger.record_pass(here.coef, here.objective)
        pull = _smoothed_pull(here, curvature)
        if last is not None and not here.objective - last.objective < 0.2 * last_fall + sums.excess:
            return (3 * last.coef + here.coef) / 4, curvature
        if window is not None:
            curvature = curvature.replaced(_blend(here, curvature, 0.3 if last else 0.1))
        elif last is not None:
            curvature = curvature.updated(here.coef - last.coef, last_pull - pull)

        step = curvature.factor.solve(pull)
        fall, move = pull @ step / 2, band.design.matrix @ step
        crossings = (band.inflation * curvature.bend) @ np.abs(move) / 2
        # The band alone must make the whole step's change of dual, at this cost.
        cost = (weight * band.inflation * curvature.bend) @ move**2 / 2
        sizes = band.design.magnitude.T
        has_room = not loss.is_kinked or (crossings < 0.15 * band.design.n_rows and np.all(np.abs(pull) < 0.8 * (sizes @ band.weight)))
        if ledger.passes_left and has_room and cost < ledger.wanted(here.objective):
            yield from ledger.prove(here, 0.0)

        tangents = Tangents(loss, tangents.target, here.coef + step, tangents.dither)
        if loss.is_kinked:
            chance = aim.chances(band, here.model, here.coef, curvature)[1]
            capacity = sizes @ (weight * chance)
            lopsided = np.abs(pull) / (sizes @ weight) * (sizes @ (weight - band.weight) > 5 * (sizes @ band.weight))
            leftover = np.abs(pull) * (0.04 + 1.5 * lopsided + (0.2 if last else 0))
            room, column_room = _ROOM[ledger.goal.aim < 1e-4]
            if DEBUG: print(f'newton obj {here.objective:.12g} fall {fall/here.objective:.1e} cross {crossings:.0f} room {room*aim.size} cost {cost/ledger.wanted(here.objective):.2g} now {(abs(pull)/capacity).max():.2f} next {(leftover/capacity).max():.2f} lop {lopsided.max():.2f} H {window is not None}')
            if crossings * (0.15 if last else 0.05) < room * aim.size and np.all(leftover < column_room * capacity):
                break
            window = Window(0.5 * step[:, None], least) if lopsided.max() > 0.15 and (least := 0.5 * weighted_quantile(curvature.width, weight, 0.5)) else None
        stalls += fall > 0.5 * last_fall
        if stalls == 2 or fall > 2 * last_fall:
            break
        last, last_pull, last_fall = here, pull, fall
    return tangents.coef, curvature


def _smoothed_pull(here: Position, curvature: Curvature) -> Array:
    """Return minus the gradient. Rows that decide a direction alone would make it jump."""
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
