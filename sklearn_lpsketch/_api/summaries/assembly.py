"""Put the results of inference in the caller's terms."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..._inference.infer import Inference, Request
from ..._inference.score import PLAIN
from ..._refine.plan import Plan
from .cautions import lacks_an_error
from .summary import Summary


def reported_names(found: Inference, names: Sequence[str]) -> list[str]:
    reporting = found.reporting
    return ["intercept"] * reporting.has_intercept + [
        names[j] for j in reporting.slope_columns
    ]


@np.errstate(all="ignore")  # a perfect fit has errors of zero
def make_summary(
    found: Inference,
    plan: Plan,
    request: Request,
    steps: Sequence[Any],
    regressor: Any,
    names: Sequence[str],
    target: Any,
    weight_type: str | None,
    notes: list[str],
) -> Summary:
    made, reporting, n_fits = Summary(), found.reporting, len(plan.losses)
    quantile: Any = getattr(regressor, "quantile_", 0.5 if plan.p == 1 else None)
    made.quantile, made.p, made.notes = copy.copy(quantile), plan.p, notes
    made.names, made.n_obs = reported_names(found, names), found.n_obs
    made._cluster_counts = tuple(found.cluster_counts)
    made.n_clusters = min(found.cluster_counts, default=None)
    made.df_residual = found.degrees_of_freedom
    made.n_fixed_effects = reporting.n_fixed_effects
    made.absorbed = np.delete(np.array(names, object), reporting.slope_columns).tolist()
    made._constant, made._is_nested = found.constant, found.is_nested
    made._test_covariance = found.test_covariance
    made._lacks_an_error = lacks_an_error(found)
    has_error = reporting.is_determined & ~made._lacks_an_error
    made.method, made.interval, made.level = (
        request.method,
        request.interval,
        request.level,
    )
    made.weight_type, made.n_resamples = weight_type, request.n_resamples
    made.target = None if target is None else str(target)
    made._coefs, made._working_covariance = (
        found.coefs[:, reporting.columns],
        found.covariance,
    )
    made._mapping, made._null = reporting.mapping, reporting.null.toarray()
    made._slope_columns, made._seed = reporting.slope_columns, plan.sampling.seed
    made._steps, made._regressor = copy.deepcopy(list(steps)), copy.copy(regressor)

    coef = np.where(reporting.is_determined, made._coefs, np.nan)
    std_error = np.where(has_error, found.std_error, np.nan)
    down = up = made._critical(request.level) * std_error
    statistic = coef / std_error
    if found.score_reach is not None and found.score_statistic is not None:
        made._score_reach = np.where(has_error[:, None], found.score_reach, np.nan)
        down, up = made._score_reach[..., PLAIN].swapaxes(0, 1)
        statistic = np.where(has_error, found.score_statistic, np.nan)
    p_value = 2 * stats.t.sf(np.abs(statistic), made.df_residual)
    which = slice(None) if np.ndim(quantile) else 0
    made.coef, made.std_error, made.p_value = (
        coef[which],
        std_error[which],
        p_value[which],
    )
    made.lower, made.upper = (coef - down)[which], (coef + up)[which]
    made.pseudo_r2 = found.pseudo_r2 if np.ndim(quantile) else float(found.pseudo_r2[0])
    mapping, width = (
        np.where(has_error[:, None], made._mapping, np.nan),
        len(reporting.working),
    )
    half = (found.covariance.reshape(-1, width) @ mapping.T).reshape(n_fits, width, -1)
    made.covariance = (mapping @ half).reshape(coef.size, coef.size)
    return made
