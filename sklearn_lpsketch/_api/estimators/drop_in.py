"""A replacement for scikit-learn's QuantileRegressor."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from ..._objective.loss import Loss
from ..inputs.arrays import as_one_target
from .quantile_regressor import SketchedQuantileRegressor


class QuantileRegressor(SketchedQuantileRegressor):
    """scikit-learn's ``QuantileRegressor``, with the same arguments and the same optimum.

    Change the import, and nothing else. It minimises the mean pinball loss plus
    ``alpha * sum(abs(coef))``, exactly. Libraries that know quantile models by their
    name, such as MAPIE, accept it.

    Parameters
    ----------
    quantile : float, default=0.5
        Between 0 and 1.
    alpha : float, default=1.0
        The strength of the penalty. As in scikit-learn, the default is so strong that it
        often makes every slope zero. Use 0 for ordinary quantile regression.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is not penalised.
    solver : str, default="highs"
        Accepted, and not used.
    solver_options : dict, default=None
        Accepted, and not used.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients. Where several are equally good, scikit-learn may choose others.
    intercept_ : float
        The intercept; 0 if ``fit_intercept=False``.
    n_iter_ : int
        The number of passes that refined the fit.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    SketchedQuantileRegressor : It takes several quantiles at once, and has no penalty by
        default. Its other attributes, such as `gap_`, are set here too.

    Examples
    --------
    >>> from sklearn_lpsketch import QuantileRegressor
    >>> X, y = [[0], [1], [2], [3], [4]], [0, 2, 99, 6, 8]
    >>> QuantileRegressor(alpha=0).fit(X, y).coef_
    array([2.])
    """

    # The other regressors take these as arguments. The seed makes each fit repeatable.
    eps, certify, warm_start = 0.0, True, False
    sample_size, conditioning, n_rounds = "auto", "rounding", 1
    max_iter, n_jobs, verbose, random_state = 100, None, 0, 0
    positive, bounds, constraints, penalty_matrix, l1_ratio = False, None, None, None, 1.0

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Training rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self : object
            The fitted estimator. After an error it is left as it was.
        """
        return super().fit(X, as_one_target(y), sample_weight)

    def _losses(self) -> tuple[Loss, ...]:
        if np.ndim(self.quantile):
            raise ValueError(
                "QuantileRegressor takes one quantile, as scikit-learn's does. For a "
                "list, use SketchedQuantileRegressor."
            )
        return super()._losses()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags
