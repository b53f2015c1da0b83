"""The quantile lasso, with its penalty chosen by cross-validation."""

import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.rows import in_any_order, open_rows
from .. import arguments
from ..inputs.arrays import as_one_target
from ..inputs.read import check_features
from ..progress import CallbackSupportMixin, counted_fits, with_callbacks
from ..stored import PublicEstimator
from .folds import Folds, held_out_losses
from .path import alpha_grid, checked_alphas, read_one_target
from .quantile_regressor import SketchedQuantileRegressor

# The arguments that the last fit shares.
_SHARED = (
    "quantile", "fit_intercept", "max_iter", "n_jobs", "random_state", "positive",
    "l1_ratio",
)  # fmt: skip
# The fitted attributes that come from the last fit.
_ADOPTED = (
    "coef_", "intercept_", "quantile_", "objective_", "lower_bound_", "gap_",
    "rank_", "n_iter_", "route_",
)  # fmt: skip


class SketchedQuantileRegressorCV(CallbackSupportMixin, RegressorMixin, PublicEstimator):
    """The quantile lasso, with its penalty chosen by cross-validation.

    It follows :func:`quantile_path` on each fold, and takes the penalty with the least
    mean pinball loss on the held-out rows. Then it fits all the rows. Every fit is exact.
    The penalty depends on the columns' units, so scale them first.

    Parameters
    ----------
    quantile : float or list of float, default=0.5
        Between 0 and 1. A list shares one penalty.
    alphas : int or array-like, default=50
        The penalties to try, or how many to choose as :func:`quantile_path` does.
    cv : int, cross-validation generator or iterable, default=None
        As for :class:`sklearn.linear_model.LassoCV`. None is five folds, not shuffled.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    max_iter : int, default=100
        The most passes over the data for each fit.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use. The
        folds share them through joblib, whose ``parallel_config`` can choose a back end.
    verbose : int, default=0
        1 prints a line for each fold, and 2 for each fit.
    random_state : int, RandomState or Generator, default=None
        It affects the time, and the choice among equally good fits, but not the folds.
    positive : bool, default=False
        Whether the slopes must not be negative.
    l1_ratio : float, default=1.0
        From 0 to 1: the lasso's share of an elastic net, as in ``ElasticNet``. The rest
        is a ridge.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. Among equally good ones it is the largest.
    alphas_ : ndarray of shape (n_alphas,)
        The penalties that were tried, in decreasing order.
    loss_path_ : ndarray of shape (n_alphas, n_folds)
        The weighted mean pinball loss on each fold's held-out rows.
    coef_ : ndarray of shape (n_features,) or (n_quantiles, n_features)
        The coefficients of the fit on all the rows.
    intercept_ : float or ndarray of shape (n_quantiles,)
        Its intercept.
    quantile_, objective_, lower_bound_, gap_, rank_, n_iter_, route_ : various
        As for :class:`SketchedQuantileRegressor`, of that fit.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import SketchedQuantileRegressorCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 20))
    >>> y = 2 * X[:, 0] + X[:, 1] + rng.standard_t(3, 500)
    >>> model = SketchedQuantileRegressorCV(alphas=10).fit(X, y)
    >>> model.coef_[:2].round()
    array([2., 1.])
    """

    coef_: Array

    def __init__(
        self,
        quantile: ArrayLike = 0.5,
        *,
        alphas: int | ArrayLike = 50,
        cv: Any = None,
        fit_intercept: bool = True,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        positive: bool = False,
        l1_ratio: float = 1.0,
    ) -> None:
        self.quantile = quantile
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.positive = positive
        self.l1_ratio = l1_ratio

    @with_callbacks
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Training rows, of shape (n_samples, n_features). No fold is copied.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the held-out loss.
        groups : array-like of shape (n_samples,), default=None
            Labels for a splitter such as :class:`sklearn.model_selection.GroupKFold`.

        Returns
        -------
        self : object
            The fitted estimator. After an error it is left as it was.
        """
        model = SketchedQuantileRegressor(eps=0, **{k: getattr(self, k) for k in _SHARED})
        plan, wanted = model._plan(), checked_alphas(self.alphas)
        arguments.verbosity(self.verbose)
        y = as_one_target(y)
        storage, plan = read_one_target(model, X, y, sample_weight, plan)
        limits.require_path(wanted, len(plan.losses), storage.shape[1])
        folds = Folds.of(self.cv, storage, X, y, sample_weight, groups)
        with open_rows(storage, self.n_jobs) as rows:
            alphas = in_any_order(rows, partial(alpha_grid, plan=plan, wanted=wanted))
        counts = len(folds.splits), len(alphas)
        with (
            arguments.unchanged_on_failure(self),
            counted_fits(self, *counts, X, y, sample_weight) as counter,
        ):
            losses, texts = held_out_losses(folds, plan, alphas, self.n_jobs, counter)
            for text in texts:
                warnings.warn(text, ConvergenceWarning, stacklevel=3)
            best = float(alphas[np.nanmean(losses, axis=1).argmin()])
            model.set_params(alpha=best).fit(X, y, sample_weight)
            counter.conclude(f"chose alpha={best:.4g}")
            check_features(self, X, storage.shape[1], reset=True)
            for name in _ADOPTED:
                setattr(self, name, getattr(model, name))
            self.alpha_, self.alphas_, self.loss_path_ = best, alphas, losses
            self._model = model
        return self

    def predict(self, X: Any) -> Any:
        """Predict the quantiles, as :meth:`SketchedQuantileRegressor.predict` does.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
            Predictions; a lazy Dask array for Dask input.
        """
        check_is_fitted(self)
        return self._model.predict(X)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the score of :meth:`SketchedQuantileRegressor.score`.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,)
            The true target.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights.

        Returns
        -------
        score : float
            1 is perfect, and higher is better.
        """
        check_is_fitted(self)
        return self._model.score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
