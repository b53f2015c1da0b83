"""The quantile regressor."""

from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import d2_pinball_score

from ..._fit.model import Model
from ..._objective.loss import Loss
from ..._rows import limits
from .. import arguments
from ..inputs.kinds import is_dask
from ..inputs.read import Inputs
from .linear import SketchedLinearModel
from .scoring import lazy_d2_score, targets_beside

# Nearer than this to 0 or 1, rounding would change the loss by more than `eps=0` allows.
_EDGE = 1e-6


class SketchedQuantileRegressor(SketchedLinearModel):
    """Linear quantile regression, with a proof of how close it is to the optimum.

    It minimises the weighted mean pinball loss, plus ``alpha * sum(abs(coef))``. At
    quantile q, the pinball loss is q times a positive residual, and q - 1 times a
    negative one.

    Parameters
    ----------
    quantile : float or list of float, default=0.5
        Between 0 and 1, and no nearer to them than 1e-6. A list is quicker than separate
        fits, and needs a 1-D y.
    eps : float, default=0.01
        The largest relative gap to accept: 0.01 means that the objective is within 1% of
        the least possible. `fit` proves that, or warns. 0 asks for the exact optimum.
        :doc:`/choosing` says what it means for the coefficients.
    alpha : float or array-like of shape (n_features,), default=0.0
        The strength of the penalty, for all the columns or for each. A column whose alpha
        is 0 is not penalised, and neither is the intercept. With a penalty the fit is
        exact whatever `eps` is.
    fit_intercept : bool, default=True
        Whether to fit an intercept.
    certify : bool, default=True
        With False, the fit stops after it has solved a sample of the rows. It proves
        nothing, and is within `eps` only with high probability.
    sample_size : int or "auto", default="auto"
        The number of rows in the first sample. If this is at least the number of rows,
        all rows are used.
    conditioning : {"rounding", "qr"}, default="rounding"
        How the rows' importance is measured before they are sampled. See
        :func:`conditioning_matrix`. It seldom needs changing.
    n_rounds : {1, 2}, default=1
        With 2, a first sample is drawn and used to choose a better second one.
    max_iter : int, default=100
        The most passes over the data that may be spent on improving the sample's fit.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints each step with its time, and then a summary.
    random_state : int, RandomState or Generator, default=None
        An integer gives the same result, up to rounding, for any `n_jobs`.
    warm_start : bool, default=False
        Whether `fit` starts from the last fit's coefficients, which can save time.
    positive : bool, default=False
        Whether the slopes must not be negative.
    bounds : tuple or scipy.optimize.Bounds, default=None
        ``(lower, upper)`` limits for the slopes: numbers, or arrays of shape
        (n_features,). Infinity means no limit. They hold exactly.
    constraints : scipy.optimize.LinearConstraint or list of them, default=None
        Limits on ``A @ coef_``; equal ones make an equality. If A has one more column
        than X, the first is the intercept's. A constrained fit is exact whatever `eps`
        is. See :doc:`/constraints`.
    penalty_matrix : array-like or sparse matrix, default=None
        With a matrix D, the penalty is on ``D @ coef_``, and an array `alpha` has an
        entry for each row of D.
    l1_ratio : float, default=1.0
        From 0 to 1. As in ``ElasticNet``, the penalty on each entry v is
        ``alpha * (l1_ratio * abs(v) + (1 - l1_ratio) / 2 * v**2)``. 0 is a ridge.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        Coefficients, with one row for each quantile of a list or target of a 2-D y.
        Collinear columns share their effect, as they do in ``LinearRegression``.
    quantile_ : float or ndarray of shape (n_quantiles,)
        The quantiles that were fitted.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept; 0 if ``fit_intercept=False``.
    objective_ : float or ndarray of shape (n_outputs,)
        The mean pinball loss on all the training rows, plus the penalty.
    lower_bound_ : float or ndarray of shape (n_outputs,)
        No feasible coefficients do better. It is NaN with ``certify=False``.
    gap_ : float or ndarray of shape (n_outputs,)
        The relative gap, ``objective_ / lower_bound_ - 1``. It is 0 for a perfect fit.
    rank_ : int
        The number of linearly independent columns, counting the intercept. For a lasso on
        more than 10,000 columns and 2,000 rows, it counts only the columns in the model.
    sample_size_ : int
        The number of rows in the first sample, or of all rows if nothing was sampled.
    n_iter_ : int
        The number of passes that improved the sample's fit, or 1 if none was needed. For
        a lasso on many columns, it is the number of times that all of them were checked.
    route_ : str
        The name of the method that finished the fit. :ref:`routes` lists them.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    SketchedQuantileRegressorCV : Chooses `alpha` by cross-validation.
    pinball_scorer : The score with which to tune it.
    summarize : Standard errors and tests for a fitted model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import SketchedQuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100_000, 3))
    >>> y = X[:, 0] + rng.random(100_000)
    >>> model = SketchedQuantileRegressor([0.1, 0.9], random_state=0).fit(X, y)
    >>> model.predict([[1.0, 0.0, 0.0]]).round(1)
    array([[1.1, 1.9]])
    """

    _loss_factor = 2.0

    def __init__(
        self,
        quantile: ArrayLike = 0.5,
        *,
        eps: float = 0.01,
        alpha: ArrayLike = 0.0,
        fit_intercept: bool = True,
        certify: bool = True,
        sample_size: int | str = "auto",
        conditioning: str = "rounding",
        n_rounds: int = 1,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        warm_start: bool = False,
        positive: bool = False,
        bounds: Any = None,
        constraints: Any = None,
        penalty_matrix: Any = None,
        l1_ratio: float = 1.0,
    ) -> None:
        self.quantile = quantile
        self.eps = eps
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.certify = certify
        self.sample_size = sample_size
        self.conditioning = conditioning
        self.n_rounds = n_rounds
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.warm_start = warm_start
        self.positive = positive
        self.bounds = bounds
        self.constraints = constraints
        self.penalty_matrix = penalty_matrix
        self.l1_ratio = l1_ratio

    def predict(self, X: Any, *, rearrange: bool = True) -> Any:
        """Predict the quantiles.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).
        rearrange : bool, default=True
            Separate linear fits can cross. True sorts each row's predictions into the
            order of the quantiles, which never raises their total pinball loss. False
            returns the raw ``X @ coef_.T + intercept_``.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Predictions; a lazy Dask array for Dask input.
        """
        levels = getattr(self, "quantile_", 0.5)
        is_sorted = rearrange and np.ndim(levels) > 0
        return self._predict(X, np.argsort(levels, kind="stable") if is_sorted else None)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R² for one quantile, as scikit-learn does, and the mean D² for a list.

        D² is the share of a constant quantile's pinball loss that the model removes. To
        compare quantile models, use :func:`pinball_scorer`.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            True targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights.

        Returns
        -------
        score : float
            1 is perfect, and higher is better.
        """
        if np.ndim(getattr(self, "quantile_", 0.5)) == 0:
            return float(super().score(X, y, sample_weight))
        if is_dask(X):
            predictor = self._predictor(np.argsort(self.quantile_, kind="stable"))
            return lazy_d2_score(self, predictor, self.quantile_, X, y, sample_weight)
        y, sample_weight = targets_beside(X, y, sample_weight)
        scores = [
            d2_pinball_score(y, column, sample_weight=sample_weight, alpha=level)
            for level, column in zip(
                self.quantile_, np.asarray(self.predict(X)).T, strict=True
            )
        ]
        return float(np.mean(scores))

    def _levels(self) -> list[float]:
        given: Any = self.quantile
        levels = [given]
        if self._has_several_losses():
            levels = list(islice(given, limits.MAX_QUANTILES + 1))
        limits.require_count(len(levels), limits.MAX_QUANTILES, "quantiles")
        if not levels:
            raise ValueError("quantile is an empty list: give at least one quantile.")
        for level in levels:
            if isinstance(level, Real) and 1 < float(level) < 100:
                raise ValueError(
                    f"quantile must be between 0 and 1, got {level!r}. It is not a "
                    f"percentage: did you mean {float(level) / 100:g}?"
                )
        return [arguments.real("quantile", level, _EDGE, 1 - _EDGE) for level in levels]

    def _losses(self) -> tuple[Loss, ...]:
        return tuple(map(Loss.pinball, self._levels()))

    def _l1_ratio(self) -> float:
        return arguments.real("l1_ratio", self.l1_ratio, 0, 1)

    def _has_several_losses(self) -> bool:
        return np.iterable(self.quantile) and not isinstance(self.quantile, str)

    def _objective_unit(self, model: Model) -> float:
        return self._loss_factor * model.total_weight

    def _store(self, model: Model, inputs: Inputs) -> None:
        super()._store(model, inputs)
        levels = self._levels()
        self.quantile_: Any = (
            np.array(levels) if self._has_several_losses() else levels[0]
        )
