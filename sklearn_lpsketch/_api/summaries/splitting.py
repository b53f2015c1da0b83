"""One quantile's part of a summary."""

import copy
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

_BY_QUANTILE = ("coef", "std_error", "lower", "upper", "p_value")


def at_quantile(summary: Any, k: int) -> Any:
    """Return the summary of the k-th quantile alone, with a model that predicts it."""
    own, n_fits = copy.copy(summary), len(summary.quantile)

    def block(joint: Any) -> Any:
        width = len(joint) // n_fits
        return joint.reshape(n_fits, width, n_fits, width)[k, :, k].copy()

    for name in _BY_QUANTILE:
        setattr(own, name, getattr(summary, name)[k].copy())
    own.quantile, own.pseudo_r2 = float(own.quantile[k]), float(own.pseudo_r2[k])
    own.names, own.notes = list(own.names), list(own.notes)
    own.covariance, own._coefs = block(own.covariance), own._coefs[[k]]
    own._working_covariance = block(own._working_covariance)
    if own._test_covariance is not None:
        own._test_covariance = block(own._test_covariance)
    if own._score_reach is not None:
        own._score_reach = own._score_reach[[k]]
    own._regressor = _regressor_at(own._regressor, k)
    if own.model is not None:
        *steps, (name, regressor) = own.model.steps
        own.model = Pipeline([*steps, (name, _regressor_at(regressor, k))])
    return own


def _regressor_at(regressor: Any, k: int) -> Any:
    own = copy.copy(regressor)
    for name in ("quantile_", "intercept_", "objective_", "lower_bound_", "gap_"):
        setattr(own, name, float(np.ravel(getattr(regressor, name))[k]))
    own.quantile, own.coef_ = own.quantile_, regressor.coef_[k].copy()
    if rounding := getattr(own, "_rounding", None):
        own._rounding = {
            **rounding,
            "ties": rounding["ties"][k : k + 1],
        }
    return own
