"""The bootstrap with exponential weights."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._fit.linear_models import fit_all_columns
from .._proof.regression import Regression
from .._refine.plan import Plan
from .._rows.block import Block
from .._rows.frame import Frame
from .._rows.matrix import Array
from .._rows.overview import standardise
from .._rows.views import with_weights
from .draws import Draw
from .fitted import Fitted, Units
from .quantile_bootstrap import quantile_draws
from .reporting import Reporting
from .sandwich import Bread
from .smooth_bootstrap import smooth_draws

# So many draws share their passes, unless their coefficients would have more entries.
_BATCH, _BATCH_ENTRIES = 200, 2_000_000


def bootstrap_covariance(
    regression: Regression,
    spanning: Block,
    fits: Sequence[Fitted],
    breads: Sequence[Bread],
    reporting: Reporting,
    plan: Plan,
    units: Units,
    n_resamples: int,
    on_draw: Callable[[], None],
) -> Array:
    """Return the joint covariance of the draws. Every loss gets the same weights."""
    draws = [Draw(units, plan.sampling.seed_for(f"draw {k}")) for k in range(n_resamples)]
    size = int(np.clip(_BATCH_ENTRIES / regression.rows.width, 24, _BATCH))

    def steps(fit: Fitted, bread: Bread, batch: Sequence[Draw]) -> Array:
        if plan.p == 1:
            return quantile_draws(regression, spanning, fit, bread.factor, batch, on_draw)
        found = smooth_draws(regression.rows, fit, bread.factor, batch, on_draw)
        for k in np.flatnonzero(np.isnan(found[:, 0])).tolist():
            found[k] = _refit(regression, spanning, fit, batch[k], plan)
            on_draw()
        return found

    every = np.block(
        [
            [
                steps(fit, bread, draws[k : k + size])[:, reporting.working]
                for fit, bread in zip(fits, breads, strict=True)
            ]
            for k in range(0, n_resamples, size)
        ]
    )
    return np.atleast_2d(np.cov(every, rowvar=False))


def _refit(
    regression: Regression, spanning: Block, fit: Fitted, draw: Draw, plan: Plan
) -> Array:
    """Fit one draw by itself. Its step is the one that gives the same fitted values."""
    rows = replace(regression.rows, frame=Frame(intercept=plan.objective.fit_intercept))
    data = standardise(with_weights(rows, regression.rows.frame, draw.weight))
    coef = fit_all_columns(data, plan)[1].results[0].coef
    moves = replace(fit, coef=coef).values(spanning) - fit.values(spanning)
    design, weight = regression.design(spanning)[0], np.ones(len(spanning))
    return design.factor(weight).solve(design.transposed_dot(moves))
