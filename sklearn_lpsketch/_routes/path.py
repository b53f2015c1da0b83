"""The lasso for a sequence of penalties, each fit starting from those before it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._refine.plan import Plan
from .._rows.matrix import Array
from .._rows.overview import Overview
from .lasso.route import Lasso, has_many_penalised_columns
from .model import Model, make_model
from .sampled.route import fit_all_columns
from .simplex.route import path_by_pivots, predicted

# At the least alpha that zeroes every slope, other fits are optimal too. So it is raised
# by the first share. A bound on it is accepted if it is within the second.
_MARGIN, _CLOSE = 1e-6, 1e-3
# The most fits that may be spent on finding it.
_MAX_FITS = 30


def fit_path(data: Overview, plan: Plan, alphas: Array) -> Iterator[Model]:
    """Yield the exact fit for each of `alphas`, which must be in decreasing order."""
    lasso, plan = Lasso(data), replace(plan, eps=0.0, needs_rank=False)
    before: list[tuple[float, Array]] = []
    for alpha, fit in zip(alphas, path_by_pivots(data, plan, alphas), strict=True):
        own = replace(plan, alpha=float(alpha), start=predicted(before, alpha))
        with np.errstate(all="ignore"):
            if fit is None:
                is_wide = has_many_penalised_columns(data, own)
                fit = lasso.fit(own) if is_wide else fit_all_columns(data, own)
            model = make_model(fit, own)
        before = [*before[-1:], (alpha, np.array([r.coef for r in model.results]))]
        yield model


@np.errstate(all="ignore")
def least_zeroing_alpha(data: Overview, plan: Plan) -> float:
    """Return the least alpha at which every slope is zero, or 0 if that is not positive.

    The largest pull at the constant fit is that alpha, unless ties leave a choice of
    duals. Then it is the greatest ``(loss at zero - loss) / sum(abs(slopes))``, which
    Dinkelbach's iteration finds: fit, and take that ratio as the next alpha.
    """
    lasso, plan = Lasso(data), replace(plan, eps=0.0, start=None)

    def fit(alpha: float) -> tuple[Array, Array]:
        """Return each task's mean loss, and the ℓ1 norm of its slopes."""
        model = make_model(lasso.fit(replace(plan, alpha=alpha)), plan)
        sizes = np.abs(model.coef).sum(axis=1)
        means = np.array([r.objective for r in model.results]) / model.total_weight
        return means - alpha * sizes, sizes

    lasso.measure_pulls(plan)
    # By Cauchy-Schwarz no pull is as large as this.
    huge = min(4 * lasso.norms.max() * len(data.rows) ** 0.5 / plan.least_side, 1e300)
    at_zero = fit(huge or 1.0)[0]
    assert lasso.pull is not None
    upper = float(lasso.pull.max())
    if not upper > 1e-12 * huge:
        return 0.0
    alpha, is_rising = upper * (1 - _CLOSE), False
    for attempt in range(_MAX_FITS):
        means, sizes = fit(alpha)
        if sizes.any() and attempt:
            ratio = ((at_zero - means)[sizes > 0] / sizes[sizes > 0]).max()
            alpha, is_rising = max(ratio, alpha) * (1 + _MARGIN), True
        elif is_rising:
            return float(alpha)
        elif sizes.any() or alpha < _MARGIN * upper:
            break
        else:
            alpha /= 3
    return upper * (1 + _MARGIN)
