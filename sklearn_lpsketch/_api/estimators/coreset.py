"""Any weighted regressor, fitted on a sample of the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from ..._rows import limits
from ..._rows.block import Block
from ..._rows.matrix import Array, take_rows
from .. import arguments
from ..inputs.read import check_features, read_inputs
from ..stored import PublicEstimator
from .prediction import predict_rows
from .sampler import LpRowSampler
from .scoring import LazyScoreMixin


class CoresetRegressor(MetaEstimatorMixin, LazyScoreMixin, PublicEstimator):
    """Fit any regressor that takes `sample_weight` on a weighted sample of the rows.

    Such a sample is called a coreset. Every linear model has about the same loss on it as
    on all the rows. Its weights add up to about the same as the data's, so a penalty such
    as ``Ridge(alpha=...)`` keeps its meaning.

    **Nothing is proved.** The fit is close to the full one only with high probability,
    and only for a linear model whose loss is like ``abs(residual)**p``, for the sampler's
    `p`.

    Parameters
    ----------
    estimator : regressor
        Its `fit` must take `sample_weight`. A clone is fitted, on an array or CSR matrix.
    sampler : LpRowSampler, default=None
        A clone draws the sample. None is ``LpRowSampler(random_state=0)``; use ``p=2``
        for a squared loss.

    Attributes
    ----------
    estimator_ : regressor
        The fitted clone.
    sampler_ : LpRowSampler
        The fitted sampler, with `indices_` and `weights_`.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import HuberRegressor
    >>> from sklearn_lpsketch import CoresetRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200_000, 2))
    >>> y = X @ [1.0, 2.0] + rng.standard_t(3, 200_000)
    >>> CoresetRegressor(HuberRegressor()).fit(X, y).estimator_.coef_.round(1)
    array([1., 2.])
    """

    _required_arguments = (None,)

    def __init__(self, estimator: Any, *, sampler: LpRowSampler | None = None) -> None:
        self.estimator = estimator
        self.sampler = sampler

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Sample the rows and fit the estimator on them.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Training rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not (
            hasattr(self.estimator, "fit")
            and has_fit_parameter(self.estimator, "sample_weight")
        ):
            raise ValueError(
                f"estimator must accept sample_weight in fit, got {self.estimator!r}."
            )
        if not isinstance(self.sampler, LpRowSampler | None):
            raise ValueError(
                f"sampler must be an LpRowSampler or None, got {self.sampler!r}."
            )
        sampler = (
            LpRowSampler(random_state=0) if self.sampler is None else clone(self.sampler)
        )
        with arguments.unchanged_on_failure(self):
            limit = limits.require_width
            inputs = read_inputs(X, y, sample_weight, needs_y=True, check_shape=limit)
            check_features(self, X, inputs.storage.shape[1], reset=True)
            rows = sampler._draw(X, inputs.storage, for_coreset=True)
            targets = rows.y[:, 0] if inputs.is_y_flat else rows.y
            self.estimator_ = clone(self.estimator)
            self.estimator_.fit(rows.X, targets, sample_weight=sampler.weights_.copy())
            self.sampler_ = sampler
            self._output_shape = np.shape(self.estimator_.predict(rows.X[:1]))[1:]
        return self

    def predict(self, X: Any) -> Any:
        """Predict with the fitted estimator.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Predictions; a lazy Dask array for Dask input.
        """
        return predict_rows(self, X, self._predictor(), self._output_shape, n_jobs=1)

    def _predictor(self) -> Callable[[Block], Array]:
        check_is_fitted(self)
        return partial(_predict_block, self.estimator_)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.target_tags.multi_output = inner.target_tags.multi_output
        if inner.regressor_tags is not None:
            tags.regressor_tags.poor_score = inner.regressor_tags.poor_score
        return tags


def _predict_block(estimator: Any, block: Block) -> Array:
    """The estimator gets a copy, as it may sort or scale its input in place."""
    return estimator.predict(take_rows(block.stored_X, np.arange(len(block))))
