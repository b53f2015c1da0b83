"""Scores that are sums over the rows, so that Dask input is never collected."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ..._fit.linear_models import fit_linear_models
from ..._objective.loss import Loss
from ..._objective.objective import Objective
from ..._refine.plan import Plan
from ..._rows.block import Block
from ..._rows.finite import require_finite
from ..._rows.matrix import Array
from ..._rows.memory import MemoryStorage
from ..._rows.passes import Pass
from ..._rows.rows import Rows, in_any_order, open_rows
from ..._sketch.settings import Sampling
from ..inputs.arrays import as_targets
from ..inputs.kinds import is_dask
from ..inputs.pairing import computed_beside
from .prediction import read_like_training_data

Predictor = Callable[[Block], Array]


class LazyScoreMixin(RegressorMixin):
    """scikit-learn's R², also for Dask input."""

    _predictor: Callable[..., Predictor]

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return R², the share of the variance of y that the predictions explain.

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
            1 is perfect, and higher is better. For several targets it is their mean.
        """
        if not is_dask(X):
            return float(super().score(X, *targets_beside(X, y, sample_weight)))
        job = Pass("score", partial(_moments, self._predictor()), _merge_moments)
        with _open(self, X, y, sample_weight) as rows:
            moments = in_any_order(rows, lambda rows: rows.run(job))
            require_finite(rows, moments.errors)
        _require_weight(moments.weight)
        return _mean_share_removed(moments.errors, moments.deviations)


def lazy_pinball_losses(
    estimator: Any, predict: Predictor, levels: Array, X: Any, y: Any, weight: Any
) -> Array:
    """Return the mean pinball loss at each quantile."""
    with _open(estimator, X, y, weight) as rows:
        return _mean_pinball_losses(rows, predict, levels)


def lazy_d2_score(
    estimator: Any, predict: Predictor, levels: Array, X: Any, y: Any, weight: Any
) -> float:
    """Return the mean D². The best constant quantiles are a fit on a column of ones."""
    losses = tuple(map(Loss.pinball, levels))
    plan = Plan(Objective(losses, False), 0.0, True, None, 100, Sampling(1.0, "qr", 1, 0))
    with _open(estimator, X, y, weight) as rows:
        ours = _mean_pinball_losses(rows, predict, levels)
        constant = replace(rows, storage=rows.storage.transformed(_with_only_ones, 1))  # type: ignore[attr-defined]
        model = in_any_order(constant, partial(fit_linear_models, plan=plan))
    least = (
        np.array([result.objective for result in model.results]) / 2 / model.total_weight
    )
    return _mean_share_removed(ours, least)


def _open(estimator: Any, X: Any, y: Any, weight: Any) -> Any:
    y = as_targets(y) if y is None else y
    return open_rows(read_like_training_data(estimator, X, y, weight).storage, 1)


def _with_only_ones(partition: MemoryStorage) -> MemoryStorage:
    return replace(partition, X=np.ones((partition.shape[0], 1)))


def _mean_pinball_losses(rows: Rows, predict: Predictor, levels: Array) -> Array:
    job = Pass("score", partial(_pinball_sums, predict, levels), add)
    weight, *sums = in_any_order(rows, lambda rows: rows.run(job))
    require_finite(rows, np.array(sums))
    _require_weight(weight)
    return np.array(sums) / weight


def _pinball_sums(predict: Predictor, levels: Array, block: Block) -> Array:
    residual = _residuals(predict, block, np.size(levels) > 1)
    losses = np.maximum(levels * residual, (levels - 1) * residual)
    return np.concatenate([[block.weight.sum()], block.weight @ losses])


def _residuals(predict: Predictor, block: Block, shares_y: bool = False) -> Array:
    predictions = predict(block).reshape(len(block), -1)
    if block.stored_y.shape[1] != (1 if shares_y else predictions.shape[1]):
        raise ValueError(
            f"y has {block.stored_y.shape[1]} columns, which the fit's had not."
        )
    return block.stored_y - predictions


class _Moments(NamedTuple):
    weight: float
    mean: Array
    deviations: Array  # the weighted squares of y about its mean
    errors: Array  # and about the predictions


def _moments(predict: Predictor, block: Block) -> _Moments:
    weight, y = block.weight, block.stored_y
    mean = y[0] + weight @ (y - y[0]) / (weight.sum() or 1.0)
    errors = weight @ _residuals(predict, block) ** 2
    return _Moments(weight.sum(), mean, weight @ (y - mean) ** 2, errors)


def _merge_moments(left: _Moments, right: _Moments) -> _Moments:
    """Combine by Chan, Golub and LeVeque's formula, in which nothing cancels."""
    weight, shift = left.weight + right.weight, right.mean - left.mean
    share = right.weight / (weight or 1.0)
    deviations = left.deviations + right.deviations + left.weight * share * shift**2
    return _Moments(
        weight, left.mean + share * shift, deviations, left.errors + right.errors
    )


def _require_weight(total: float) -> None:
    if not total:
        raise ValueError("sample_weight is zero for every row: some must be non-zero.")


def _mean_share_removed(errors: Array, baseline: Array) -> float:
    """With a constant y the score is 1 for perfect predictions, and otherwise 0."""
    shares = 1 - errors / np.where(baseline > 0, baseline, 1.0)
    return float(np.mean(np.where(baseline > 0, shares, errors == 0)))


def targets_beside(X: Any, y: Any, weight: Any) -> tuple[Any, Any]:
    """Return y and the weights in memory, for a score that scikit-learn computes."""
    return computed_beside(X, y, "y"), computed_beside(X, weight, "sample_weight")
