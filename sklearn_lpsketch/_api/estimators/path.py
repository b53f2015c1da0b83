"""The quantile lasso for a sequence of penalties."""

import warnings
from collections.abc import Callable, Sized
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ..._fit.path import fit_path, least_zeroing_alpha, natural_ridge
from ..._refine.plan import Plan, standardised
from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.rows import Rows, in_any_order, open_rows
from .. import arguments
from ..stored import by_public_name
from .quantile_regressor import SketchedQuantileRegressor
from .unproved import explain_unproved

# The last alpha of a grid over its first, as in LassoCV. With more columns than rows the
# fit passes through every row well before that, so the second ratio is used.
_RATIO, _WIDE_RATIO = 1e-3, 1e-2
# A ridge's grid starts at this many times the loss's curvature, and has this ratio.
_STRONG_RIDGE, _RIDGE_RATIO = 100.0, 1e-6
# The solvers' loss, and so their alpha, is this many times the pinball loss.
_LOSS_FACTOR = 2.0


class QuantilePath(NamedTuple):
    """What :func:`quantile_path` returns. A list of quantiles adds a first axis.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The penalties, in decreasing order.
    coefs : ndarray of shape (n_features, n_alphas)
        The coefficients for each penalty.
    intercepts : ndarray of shape (n_alphas,)
        The intercepts.
    gaps : ndarray of shape (n_alphas,)
        The proved relative gap of each fit. It is at most 1e-9, or there is a warning.
    """

    alphas: Array
    coefs: Array
    intercepts: Array
    gaps: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(type(self)), tuple(self)


def quantile_path(
    X: Any,
    y: ArrayLike,
    *,
    quantile: ArrayLike = 0.5,
    alphas: int | ArrayLike = 50,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = True,
    max_iter: int = 100,
    n_jobs: int | None = None,
    random_state: Any = None,
    positive: bool = False,
    l1_ratio: float = 1.0,
) -> QuantilePath:
    """Fit the quantile lasso exactly, for each of a sequence of penalties.

    Each fit minimises the mean pinball loss plus ``alpha * sum(abs(coef))``, or plus an
    elastic net, and starts from the fits before it. The penalty depends on the columns'
    units, so scale them first.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Training rows, of shape (n_samples, n_features).
    y : array-like of shape (n_samples,)
        The target.
    quantile : float or list of float, default=0.5
        Between 0 and 1.
    alphas : int or array-like, default=50
        The penalties, or how many to choose. Chosen ones fall by equal ratios, from the
        least that makes every slope zero to a thousandth of it. With more columns than
        rows they stop at a hundredth. At ``l1_ratio=0`` no penalty zeroes the slopes.
        They then fall by a factor of a million from ``100 * v / s``, for the greatest
        variance v of a column and about the median absolute deviation s of y.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    max_iter : int, default=100
        The most passes over the data for each fit.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        It affects the time, and the choice among equally good fits.
    positive : bool, default=False
        Whether the slopes must not be negative.
    l1_ratio : float, default=1.0
        From 0 to 1: the lasso's share of an elastic net, as in ``ElasticNet``. The rest
        is a ridge.

    Returns
    -------
    path : QuantilePath
        The named tuple ``(alphas, coefs, intercepts, gaps)``.

    See Also
    --------
    SketchedQuantileRegressorCV : Chooses the penalty by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import quantile_path
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> y = 2 * X[:, 0] + X[:, 1] + rng.standard_t(3, 500)
    >>> path = quantile_path(X, y, alphas=[1.0, 0.1])
    >>> np.count_nonzero(path.coefs, axis=0)
    array([0, 2])
    """
    model = SketchedQuantileRegressor(
        quantile,
        fit_intercept=fit_intercept,
        max_iter=max_iter,
        n_jobs=n_jobs,
        random_state=random_state,
        positive=positive,
        l1_ratio=l1_ratio,
    )
    plan, wanted = model._plan(), checked_alphas(alphas)
    storage, plan = read_one_target(model, X, y, sample_weight, plan)
    limits.require_path(wanted, len(plan.losses), storage.shape[1])
    with open_rows(storage, n_jobs) as rows:
        grid = in_any_order(rows, partial(alpha_grid, plan=plan, wanted=wanted))
        path, warning = in_any_order(rows, partial(follow_path, plan=plan, alphas=grid))
    if warning:
        warnings.warn(warning, ConvergenceWarning, stacklevel=2)
    return path if np.ndim(quantile) else QuantilePath(grid, *(a[0] for a in path[1:]))


def checked_alphas(alphas: Any) -> int | Array:
    """Return a count, or penalties in decreasing order."""
    if isinstance(alphas, Integral):
        limits.require_count(int(alphas), limits.MAX_ALPHAS, "alphas")
        return arguments.integer("alphas", alphas)
    if isinstance(alphas, Sized) and np.iterable(alphas):
        limits.require_count(len(alphas), limits.MAX_ALPHAS, "alphas")
    return np.sort(arguments.penalties("alphas, unless it is a count,", alphas))[::-1]


def read_one_target(
    model: SketchedQuantileRegressor, X: Any, y: Any, weight: Any, plan: Plan
) -> tuple[Any, Plan]:
    """Return the stored rows, and the whole plan. A y of one column counts as 1-D."""
    inputs, plan = model._read(X, y, weight, plan, reset=True, embeds_y=False)
    if inputs.storage.n_targets > 1:
        raise ValueError("A path of penalties needs a 1-D y. Fit one for each target.")
    return inputs.storage, plan


def alpha_grid(rows: Rows, plan: Plan, wanted: int | Array) -> Array:
    """Return the penalties that are `wanted`, or so many."""
    if isinstance(wanted, np.ndarray):
        return wanted
    data, l1_ratio = standardised(rows, plan), plan.objective.l1_ratio
    ratio = _RATIO if len(rows) > rows.width else _WIDE_RATIO
    if l1_ratio:
        largest = least_zeroing_alpha(data, plan) / _LOSS_FACTOR
    else:
        largest, ratio = _STRONG_RIDGE * natural_ridge(data), _RIDGE_RATIO
    largest = largest or 1.0  # if the slopes are zero without a penalty, any grid will do
    return np.geomspace(largest, largest * ratio, wanted)


def follow_path(
    rows: Rows, plan: Plan, alphas: Array, on_fit: Callable[[], None] = lambda: None
) -> tuple[QuantilePath, str]:
    """Return the path with a first axis for the quantiles, and any warning's text."""
    found, unproved = [], None
    for model in fit_path(standardised(rows, plan), plan, _LOSS_FACTOR * alphas):
        found.append((model.coef, model.intercept, [r.gap for r in model.results]))
        unproved = unproved if model.is_settled else model
        on_fit()
    path = QuantilePath(
        alphas, *(np.stack(each, axis=-1) for each in zip(*found, strict=True))
    )
    if unproved is None:
        return path, ""
    return path, explain_unproved(
        unproved, replace(plan, eps=0.0), rows.storage.names, False
    )
