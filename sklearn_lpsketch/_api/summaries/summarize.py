"""Standard errors, intervals and tests for a fitted regressor."""

import copy
import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..._fit.model import Model
from ..._inference.infer import Inference, Request, infer
from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.rows import in_any_order, open_rows
from .. import arguments
from ..estimators.coreset import CoresetRegressor
from ..estimators.linear import SketchedLinearModel
from ..estimators.prediction import read_like_training_data
from ..estimators.quantile_cv import SketchedQuantileRegressorCV
from ..estimators.unproved import explain_unproved
from ..inputs.clusters import cluster_numbers, require_same_order
from ..inputs.kinds import has_index
from ..inputs.pairing import warn_if_reordered
from ..progress import Tally
from ..terms import is_constrained
from .assembly import make_summary, reported_names
from .cautions import cautions
from .names import absorbed_columns, coefficient_names, stem, target_name
from .pipelines import transformed
from .summary import Summary

# Objectives that differ by more than this share, beyond their gaps, are of different
# data.
_DIFFERENT = 1e-7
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
    level = arguments.real("level", level, 0, 1, "()")
    n_resamples = arguments.integer("n_resamples", n_resamples, 2)
    limits.require_count(n_resamples, limits.MAX_RESAMPLES, "draws in n_resamples")
    n_jobs = arguments.jobs(regressor.n_jobs if n_jobs is None else n_jobs)
    verbose = arguments.verbosity(regressor.verbose if verbose is None else verbose)
    plan = regressor._exact_plan(arguments.seed(random_state))
    require_choices(plan.p, sample_weight, weight_type, method, interval)
    weight_type = None if sample_weight is None else weight_type

    names, target = coefficient_names(steps, regressor), target_name(y)
    absorbed = absorbed_columns(absorb, names, steps)
    require_same_order(clusters, X, y)
    given, X = X, transformed(X, steps)
    if not has_index(X):  # the steps have dropped it
        warn_if_reordered(given, y, "y")
        warn_if_reordered(given, sample_weight, "sample_weight")
    inputs = read_like_training_data(regressor, X, y, sample_weight, needs_y=True)
    assert plan.start is not None
    if inputs.storage.n_targets > 1 or len(plan.start) != len(plan.losses):
        raise ValueError("A summary is for one target. Fit a model for each column of y.")
    ways = () if clusters is None else cluster_numbers(clusters, X, inputs.storage)
    if len(ways) == 2 and method == "bootstrap":
        raise ValueError('The bootstrap clusters in one way only. Use method="adaptive".')
    counter = Tally("bootstrap draws", n_resamples * len(plan.losses), verbose)
    request = Request(
        method,
        interval,
        level,
        weight_type == "frequency",
        ways,
        n_resamples,
        counter.count,
        absorbed,
        list(map(stem, names)),
    )
    with open_rows(inputs.storage, n_jobs) as rows:
        work = partial(infer, plan=plan, request=request)
        # Cluster labels go with the rows' positions, so those must not change.
        found = work(rows) if ways else in_any_order(rows, work)

    if not found.model.is_settled:
        message = explain_unproved(found.model, plan, names, False)
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    notes = cautions(found, plan, request, reported_names(found, names))
    if _is_other_data(regressor, found):
        notes.append(
            "X, y and sample_weight are not those of the fit: its loss on them differs. "
            "The summary describes a new fit to the data given here."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return make_summary(
        found, plan, request, steps, regressor, names, target, weight_type, notes
    )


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


def require_choices(
    p: float, weights: Any, weight_type: Any, method: Any, interval: Any
) -> None:
    """Refuse a choice that is unknown, or that does not go with the others."""
    if weight_type is None and weights is not None:
        raise ValueError(
            'With weights, set weight_type: "frequency" if a weight counts '
            'repeated rows, or "sampling" if it is a survey weight. Their standard '
            "errors differ."
        )
    if weight_type is not None:
        arguments.choice("weight_type", weight_type, ("frequency", "sampling"))
    arguments.choice("method", method, ("kernel", "adaptive", "nid", "iid", "bootstrap"))
    arguments.choice("interval", interval, ("wald", "score"))
    if p > 1 and (method not in ("kernel", "bootstrap") or interval == "score"):
        raise ValueError(
            f'For p={p:g}, method is "kernel" or "bootstrap" and interval is "wald". The '
            "others are for quantiles."
        )
    if method == "bootstrap" and interval == "score":
        raise ValueError(
            'Score intervals need an estimate of the density: use method="kernel".'
        )


def _objectives(regressor: Any, model: Model) -> tuple[Array, Array]:
    """Return the finished fit's objectives and bounds, in the regressor's units."""
    pairs = [(result.objective, result.lower_bound) for result in model.results]
    objective, bound = np.transpose(pairs) / regressor._objective_unit(model)
    return objective, bound


def _is_other_data(regressor: Any, found: Inference) -> bool:
    objective, bound = _objectives(regressor, found.model)
    is_better = objective * (1 + _DIFFERENT) < np.ravel(regressor.lower_bound_)
    is_worse = np.ravel(regressor.objective_) * (1 + _DIFFERENT) < bound
    is_far = found.excess > (1 + np.ravel(regressor.gap_)) * (1 + _DIFFERENT)
    return bool((is_better | is_worse | is_far).any())
