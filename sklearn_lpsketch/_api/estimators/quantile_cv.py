"""The quantile lasso, with its penalty chosen by cross-validation."""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._refine.plan import Plan
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.passes import Pass
from ..._rows.rows import Rows, in_any_order, open_rows
from .. import arguments
from ..inputs.arrays import as_one_target, as_weights
from ..inputs.kinds import is_dask
from ..inputs.read import check_features, read_inputs
from ..progress import CallbackSupportMixin, counted_fits, with_callbacks
from ..stored import PublicEstimator
from .path import QuantilePath, alpha_grid, checked_alphas, follow_path, read_one_target
from .quantile_regressor import SketchedQuantileRegressor
from .scoring import computed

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
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints a line for each fold, and 2 for each fit.
    random_state : int, RandomState or Generator, default=None
        It affects the time, and the choice among equally good fits, but not the folds.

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
    ) -> None:
        self.quantile = quantile
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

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
        shared = ("quantile", "fit_intercept", "max_iter", "n_jobs", "random_state")
        model = SketchedQuantileRegressor(eps=0, **{k: getattr(self, k) for k in shared})
        plan, wanted = model._plan(), checked_alphas(self.alphas)
        arguments.verbosity(self.verbose)
        y = as_one_target(y)
        storage = read_one_target(model, X, y, sample_weight)
        folds = self._folds(X, y, sample_weight, groups, storage.shape[0])
        with open_rows(storage, self.n_jobs) as rows:
            alphas = in_any_order(rows, partial(alpha_grid, plan=plan, wanted=wanted))
        losses = np.full((len(alphas), len(folds)), np.nan)
        with counted_fits(self, len(folds), len(alphas), X, y) as counter:
            for number, (train, test) in enumerate(folds):
                with open_rows(read_inputs(X, y, train()).storage, self.n_jobs) as rows:
                    follow = partial(
                        follow_path, plan=plan, alphas=alphas, on_fit=counter.count
                    )
                    path = in_any_order(rows, follow)
                with open_rows(read_inputs(X, y, test()).storage, self.n_jobs) as rows:
                    losses[:, number] = in_any_order(
                        rows, partial(_mean_losses, path, plan)
                    )
                if counter.should_stop:
                    break
            best = float(alphas[np.nanmean(losses, axis=1).argmin()])
            model.set_params(alpha=best).fit(X, y, sample_weight)
            counter.conclude(f"chose alpha={best:.4g}")
        with arguments.unchanged_on_failure(self):
            check_features(self, X, storage.shape[1], reset=True)
            for name in _ADOPTED:
                setattr(self, name, getattr(model, name))
            self.alpha_, self.alphas_, self.loss_path_ = best, alphas, losses
            self._model = model
        return self

    def _folds(
        self, X: Any, y: Any, weight: Any, groups: Any, n_rows: int
    ) -> list[tuple[Callable[[], Array], Callable[[], Array]]]:
        """Return functions for each fold's weights: in training, and held out."""
        given = as_weights(computed(weight), n_rows)
        weight = np.ones(n_rows) if given is None else given

        def weights_of(rows: Array) -> Array:
            return weight * np.bincount(np.arange(n_rows)[rows], minlength=n_rows)

        stand_in = np.empty((n_rows, 0)) if is_dask(X) or not hasattr(X, "shape") else X
        splits = list(check_cv(self.cv).split(stand_in, computed(y), computed(groups)))
        if not splits or not all(
            weight[rows].any() for split in splits for rows in split
        ):
            raise ValueError(
                "cv must give at least one split, and each needs training rows and "
                "held-out rows whose weights are not all zero."
            )
        return [(partial(weights_of, a), partial(weights_of, b)) for a, b in splits]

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


def _mean_losses(path: QuantilePath, plan: Plan, rows: Rows) -> Array:
    """Return each fit's weighted mean pinball loss, averaged over the quantiles."""
    levels = [loss.above / 2 for loss in plan.losses]
    sums = rows.run(Pass("score", partial(_pinball_sums, path, levels), add))
    return np.asarray(sums[1:] / sums[0] / len(levels))


def _pinball_sums(path: QuantilePath, levels: list[float], block: Block) -> Array:
    """Return the sum of the weights, and then each fit's loss."""
    test, total = block.take(np.flatnonzero(block.weight)), np.zeros(len(path.alphas))
    for level, coefs, intercepts in zip(levels, path.coefs, path.intercepts, strict=True):
        residual = test.stored_y - test.X @ coefs - intercepts
        total += test.weight @ np.maximum(level * residual, (level - 1) * residual)
    return np.concatenate([[test.weight.sum()], total])
