"""The lasso for a sequence of penalties, each fit starting from those before it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from operator import add

import numpy as np

from .._proof.proof import Proof
from .._refine.plan import Plan
from .._routes.lasso.route import Lasso
from .._routes.table import take_general_route, take_lasso_route, take_routes_along
from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.matrix import Array, absolute_sums, column_sums
from .._rows.overview import Overview
from .._rows.passes import Pass
from .model import Model, make_model

# At the least alpha that zeroes every slope, other fits are optimal too. So it is raised
# by the first share. A bound on it is accepted if it is within the second.
_MARGIN, _CLOSE = 1e-4, 1e-3
# The most fits that may be spent on finding it.
_MAX_FITS = 60


def fit_path(data: Overview, plan: Plan, alphas: Array) -> Iterator[Model]:
    """Yield the exact fit for each of `alphas`, which must be in decreasing order."""
    plan = replace(plan, eps=0.0, needs_rank=False)
    waiting: deque[Proof] = deque()

    def proofs() -> Iterator[Proof]:
        for alpha in alphas:
            waiting.append(Proof(data, replace(plan.objective, alpha=float(alpha)), 0.0))
            yield waiting[-1]

    for fit in take_routes_along(proofs(), plan, Lasso(data, take_general_route)):
        with np.errstate(all="ignore"):
            model = make_model(waiting.popleft(), fit, plan)
        yield model


@np.errstate(all="ignore")
def least_zeroing_alpha(data: Overview, plan: Plan) -> float:
    """Return the least alpha at which every slope is zero, or 0 if that is not positive.

    The largest correlation at the constant fit is that alpha, unless ties leave a choice
    of duals. Then it is the greatest ``(loss at zero - loss) / sum(abs(slopes))``, which
    Dinkelbach's iteration finds: fit, and take that ratio as the next alpha.
    """
    lasso = Lasso(data, take_general_route)
    plan = replace(plan, eps=0.0, start=None, needs_rank=False)
    if (l1_ratio := plan.objective.l1_ratio) < 1:  # a ridge has no slope at zero
        return least_zeroing_alpha(data, plan.with_objective(l1_ratio=1.0)) / l1_ratio

    def fit(alpha: float) -> tuple[Array, Array]:
        """Return each task's mean loss, and the ℓ1 norm of its slopes."""
        own = plan.with_objective(alpha=alpha)
        proof = Proof(data, own.objective, 0.0)
        model = make_model(proof, take_lasso_route(proof, own, lasso), own)
        sizes = np.abs(model.coef).sum(axis=1)
        means = np.array([r.objective for r in model.results]) / model.total_weight
        return means - alpha * sizes, sizes

    lasso.measure_correlations(plan)
    # By Cauchy-Schwarz no correlation is as large as this.
    huge = min(
        4 * lasso.norms.max() * len(data.rows) ** 0.5 / plan.objective.least_side, 1e300
    )
    at_zero = fit(huge or 1.0)[0]
    assert lasso.correlation is not None
    upper = float(lasso.correlation.max())
    if not upper > 1e-12 * huge:
        return 0.0
    # The first slope to enter may be that of the smallest column.
    least = _MARGIN * min(upper, lasso.norms[lasso.norms > 0].min())
    alpha, is_rising = upper * (1 - _CLOSE), False
    for attempt in range(_MAX_FITS):
        means, sizes = fit(alpha)
        if sizes.any() and attempt:
            ratio = ((at_zero - means)[sizes > 0] / sizes[sizes > 0]).max()
            alpha, is_rising = max(ratio, alpha) * (1 + _MARGIN), True
        elif is_rising:
            return float(alpha)
        elif sizes.any() or alpha < least:
            break
        else:
            alpha /= 4
    return upper * (1 + _MARGIN)


@np.errstate(all="ignore")
def natural_ridge(data: Overview) -> float:
    """Return about the ridge that halves the slope of the most variable column.

    The mean pinball loss has the curvature ``variance * density``, and the residuals'
    density is about one over the spread of y.
    """
    rows = data.rows
    mean, squares = rows.run(Pass("measure columns", _moments, add)) / data.total_weight
    require_finite(rows, squares)
    variance = squares - rows.frame.intercept * mean**2
    spread = data.spread[0] * rows.frame.y_units(0)[1]
    return float(max(variance.max(), 0.0) / spread) if spread else 0.0


def _moments(block: Block) -> Array:
    X, weight = block.X, block.weight
    return np.array([column_sums(X, weight), absolute_sums(X, weight, 2)])
