"""Where every regression starts."""

import math
from dataclasses import replace

import numpy as np

from .._proof.proof import Proof
from .._refine.outcome import Fit
from .._refine.plan import Plan, standardised
from .._routes.table import take_general_route, take_route
from .._rows import limits
from .._rows.overview import Overview
from .._rows.rows import Rows, own_threads_only
from .._rows.views import with_columns
from .._sketch.rank import find_rank
from .model import Model, joined, make_model

# Beyond the limit on columns, a lasso's rank is still found for up to this many rows.
_FEW_ROWS = 2_000
# A proof keeps a working set for each quantile, so a longer list is fitted in batches.
_MANY_QUANTILES = 200


@np.errstate(all="ignore")  # an overflow shows in the result, which is checked
def fit_linear_models(rows: Rows, plan: Plan) -> Model:
    """Minimise the plan's objective over `rows`, to within ``plan.eps``."""
    data, count = standardised(rows, plan), len(plan.losses)
    if count <= _MANY_QUANTILES:
        return _fit(data, plan)
    order = np.argsort([loss.above for loss in plan.losses], kind="stable")
    models = []
    for batch in np.array_split(order, math.ceil(count / _MANY_QUANTILES)):
        own = plan.with_objective(losses=tuple(plan.losses[k] for k in batch))
        models.append(
            _fit(
                data,
                replace(own, start=None if plan.start is None else plan.start[batch]),
            )
        )
    return joined(models, np.argsort(order))


def _fit(data: Overview, plan: Plan) -> Model:
    proof = Proof(data, plan.objective, plan.eps)
    fit = take_route(proof, plan)
    if fit.rank is None:
        fit = replace(fit, rank=_rank_of_lasso(proof, plan))
    return make_model(proof, fit, plan)


def fit_all_columns(data: Overview, plan: Plan) -> tuple[Fit, Model]:
    """Fit in coordinates that span every column, as standard errors need."""
    proof = Proof(data, plan.objective, plan.eps)
    fit = take_general_route(proof, plan)
    return fit, make_model(proof, fit, plan)


def _rank_of_lasso(proof: Proof, plan: Plan) -> int:
    """Return the rank of X or, if that would be too dear, of the columns in the model."""
    data, first = proof.data, int(plan.objective.fit_intercept)
    if data.rows.storage.shape[1] > limits.MAX_COLUMNS and len(data.rows) > _FEW_ROWS:
        is_used = proof.coefficients()[:, first:].any(axis=0)
        is_used |= np.equal(plan.objective.alpha, 0)
        if not is_used.any():
            return first
        data = with_columns(data, np.flatnonzero(is_used))
    with own_threads_only(data.rows, min(len(data.rows), data.rows.width)):
        return find_rank(data, plan.sampling)
