"""A scorer for quantile models."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from ..inputs.kinds import is_dask
from ..stored import PublicName
from .scoring import lazy_pinball_losses, targets_beside

# Where scikit-learn's fitted wrappers keep the model that predicts.
_INNER = ("best_estimator_", "regressor_", "estimator_")


class _Scorer:
    """A scoring function that asks for the weights under metadata routing."""

    def __init__(
        self, function: Callable[..., float], request: bool | str | None = True
    ) -> None:
        update_wrapper(self, function)
        self._function, self._request = function, request

    def __call__(
        self, estimator: Any, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        return self._function(estimator, X, y, sample_weight)

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether to ask for the weights, or by which other name."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "set_score_request needs set_config(enable_metadata_routing=True)."
            )
        self._requesting(sample_weight).get_metadata_routing()  # checks the value
        self._request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Without routing, a search with several scorers asks this of each."""
        return True

    def _requesting(self, request: bool | str | None) -> "_Scorer":
        return _Scorer(self._function, request)

    def __reduce__(self) -> tuple[Any, ...]:
        return PublicName(f"{self!r}._requesting", self._requesting), (self._request,)

    def __repr__(self) -> str:
        return self._function.__name__


@_Scorer
def pinball_scorer(
    estimator: Any, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
) -> float:
    """Return minus the mean pinball loss, at the estimator's own quantiles.

    Pass it as ``scoring=pinball_scorer`` to tune a quantile model. Without it, a
    search uses R², which rewards the model that is nearest to the *mean*. The pinball
    loss at quantile q is q times a positive residual, and q - 1 times a negative one.
    The true quantile minimises it.

    Under metadata routing it asks for `sample_weight`, unless
    ``pinball_scorer.set_score_request(sample_weight=False)`` says otherwise.

    Parameters
    ----------
    estimator : estimator
        A fitted quantile model. It may be inside a ``Pipeline``, a
        ``TransformedTargetRegressor`` or a search.
    X : array-like, sparse matrix, DataFrame or Dask collection
        Rows, of shape (n_samples, n_features).
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The true targets.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights.

    Returns
    -------
    score : float
        Higher is better. For several quantiles or targets it is their mean.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn_lpsketch import SketchedQuantileRegressor, pinball_scorer
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.random((5_000, 2)), rng.random(5_000)
    >>> model = SketchedQuantileRegressor([0.2, 0.8])
    >>> float(cross_val_score(model, X, y, scoring=pinball_scorer).mean().round(2))
    -0.08
    """
    levels = _quantiles(estimator)
    if is_dask(X) and hasattr(estimator, "_predictor"):
        order = np.argsort(levels, kind="stable") if np.ndim(levels) else None
        predictor = estimator._predictor(order)
        return -float(
            lazy_pinball_losses(estimator, predictor, levels, X, y, sample_weight).mean()
        )
    y, weight = targets_beside(X, y, sample_weight)
    predictions = np.asarray(estimator.predict(X))
    pairs = (
        zip(levels, predictions.T, strict=True)
        if np.ndim(levels)
        else [(levels, predictions)]
    )
    return -float(
        np.mean(
            [
                mean_pinball_loss(y, own, sample_weight=weight, alpha=float(q))
                for q, own in pairs
            ]
        )
    )


def _quantiles(estimator: Any) -> Any:
    """Return the quantile, or the array of them, that the innermost model predicts."""
    if isinstance(estimator, Pipeline):
        return _quantiles(estimator[-1])
    check_is_fitted(estimator)
    for name in _INNER:
        if hasattr(estimator, name):
            return _quantiles(getattr(estimator, name))
    if hasattr(estimator, "quantile_"):
        return estimator.quantile_
    options = estimator.get_params(deep=False)
    if options.get("loss", "quantile") == "quantile":  # boosting has other losses too
        if options.get("quantile") is not None:
            return options["quantile"]
        if "loss" in options:
            return options["alpha"]
    if options.get("p") == 1 and hasattr(estimator, "lower_bound_"):
        return 0.5
    raise ValueError(
        f"pinball_scorer needs a model of a quantile, and {estimator!r} is none. Use "
        'scoring="neg_mean_absolute_error" or "neg_mean_squared_error" for it.'
    )
