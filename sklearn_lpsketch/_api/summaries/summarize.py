"""Standard errors, intervals and tests for a fitted regressor."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..estimators.coreset import CoresetRegressor
from ..estimators.linear import SketchedLinearModel
from ..estimators.quantile_cv import SketchedQuantileRegressorCV
from ..inputs.clusters import require_same_order
from ..inputs.kinds import has_index
from ..inputs.pairing import warn_if_reordered
from ..terms import is_constrained
from .describe import Options, describe
from .pipelines import transformed
from .summary import Summary

_PENALISED = (
    "A penalised fit has no standard errors here, because the penalty biases its "
    "coefficients. Fit with alpha=0."
)


def summarize(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    weight_type: str | None = None,
    method: str = "kernel",
    clusters: ArrayLike | None = None,
    absorb: Any = None,
    interval: str = "wald",
    level: float = 0.95,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int | None = None,
) -> Summary:
    """Return the coefficients' standard errors, confidence intervals and tests.

    They describe the exact optimum, so a fit that stopped short of it is finished first.
    The estimator is not changed. :doc:`/inference` says which method to choose.

    Parameters
    ----------
    estimator : regressor or Pipeline
        One of this package's regressors, fitted without a penalty. It may be the last
        step of a pipeline.
    X : array-like, sparse matrix, DataFrame or Dask collection
        The rows that it was fitted on.
    y : array-like of shape (n_samples,)
        Their target.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that it was fitted with.
    weight_type : {"frequency", "sampling"}, default=None
        Required with weights. A frequency weight says how often a row occurred. A
        sampling weight says how many members of a population one observed row stands for.
    method : {"kernel", "adaptive", "nid", "iid", "bootstrap"}, default="kernel"
        How the covariance is estimated. "adaptive" is the most reliable. "kernel", "nid"
        and "iid" are those of R's quantreg, and only "iid" assumes that the noise is the
        same in every row. For ``p > 1`` there are "kernel", which is the usual robust
        sandwich, and "bootstrap".
    clusters : array-like of shape (n_samples,) or (n_samples, 2), default=None
        A label for each row. Rows with the same label may be correlated. Two columns
        cluster in two ways at once.
    absorb : int, str or list of those, default=None
        The fixed effects to leave out of the summary: columns' positions or names, or
        the names of a pipeline's input columns. None leaves out a factor with hundreds
        of levels, and ``[]`` nothing.
    interval : {"wald", "score"}, default="wald"
        A Wald interval is the coefficient plus or minus a multiple of its standard error.
        A score interval is more reliable for extreme quantiles and rare categories.
    level : float, default=0.95
        The confidence level.
    n_resamples : int, default=200
        The number of bootstrap draws.
    n_jobs : int, default=None
        The number of threads, which does not change the result. None is the estimator's.
    random_state : int, RandomState or Generator, default=None
        The seed of the bootstrap, and of uniform bands.
    verbose : int, default=None
        1 prints the bootstrap's progress. None takes the estimator's.

    Returns
    -------
    summary : Summary
        It prints as a table.

    Warns
    -----
    UserWarning
        Where the errors cannot be trusted, as with heavy ties or a coefficient that rests
        on a few rows or clusters. The table repeats these as notes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import SketchedQuantileRegressor, summarize
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((10_000, 2))
    >>> y = 1 + 2 * X[:, 0] + rng.laplace(size=10_000)
    >>> summary = summarize(SketchedQuantileRegressor().fit(X, y), X, y)
    >>> summary.names
    ['intercept', 'x0', 'x1']
    >>> summary.std_error.round(2)
    array([0.01, 0.01, 0.01])
    """
    steps, regressor = _unwrapped(estimator)
    options = Options.checked(
        regressor,
        sample_weight is not None,
        weight_type=weight_type,
        method=method,
        interval=interval,
        level=level,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
    )
    require_same_order(clusters, X, y)
    given, X = X, transformed(X, steps)
    if not has_index(X):  # the steps have dropped it
        warn_if_reordered(given, y, "y")
        warn_if_reordered(given, sample_weight, "sample_weight")
    return describe(steps, regressor, X, y, sample_weight, clusters, absorb, options)


def _unwrapped(estimator: Any) -> tuple[list[Any], SketchedLinearModel]:
    """Return the transformers that come first, and the regressor."""
    steps = []
    while isinstance(estimator, Pipeline):
        steps += [
            step for _, step in estimator.steps[:-1] if step not in (None, "passthrough")
        ]
        estimator = estimator[-1]
    if isinstance(estimator, CoresetRegressor):
        raise ValueError(
            "A CoresetRegressor is fitted on a sample, so its coefficients have an "
            "error that a summary would miss. Use SketchedLpRegressor or "
            "SketchedQuantileRegressor."
        )
    if isinstance(estimator, SketchedQuantileRegressorCV):
        raise ValueError(_PENALISED)
    if not hasattr(estimator, "_exact_plan"):
        raise TypeError(
            "summarize takes a regressor of this package, or a Pipeline that ends in "
            f"one, and got {type(estimator).__name__}. For a search, pass its "
            "best_estimator_."
        )
    check_is_fitted(estimator)
    if np.any(estimator.alpha):
        raise ValueError(_PENALISED)
    if is_constrained(estimator) or getattr(estimator, "_was_constrained", False):
        raise ValueError(
            "summarize refuses a constrained fit. A coefficient that a constraint may "
            "hold is not normally distributed, so its standard error and tests would be "
            "wrong. Summarise a fit without positive, bounds and constraints."
        )
    if hasattr(estimator, "quantile_"):  # set_params may have changed `quantile` since
        estimator = copy.copy(estimator).set_params(quantile=estimator.quantile_)
    return steps, estimator
