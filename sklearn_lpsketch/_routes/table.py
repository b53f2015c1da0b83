"""Where every regression starts. `regression.py` has the main route."""

from dataclasses import replace

import numpy as np

from .._refine.plan import Plan
from .._rows.overview import standardise
from .._rows.rows import Rows
from .lasso.rank import rank_of_lasso
from .lasso.route import Lasso, has_many_penalised_columns
from .model import Model, make_model
from .sampled.route import fit_all_columns
from .simplex.route import fit_by_pivots


@np.errstate(all="ignore")  # an overflow shows in the result, which is checked
def fit_linear_models(rows: Rows, plan: Plan) -> Model:
    """Minimise each of the plan's losses over `rows`, to within ``plan.eps``."""
    data = standardise(rows.reframe(intercept=plan.fit_intercept))
    fit = fit_by_pivots(data, plan)
    if fit is None:
        if not has_many_penalised_columns(data, plan):
            return make_model(fit_all_columns(data, plan), plan)
        fit = Lasso(data).fit(plan)
    if plan.is_penalised:
        fit = replace(fit, rank=rank_of_lasso(data, fit, plan))
    return make_model(fit, plan)
