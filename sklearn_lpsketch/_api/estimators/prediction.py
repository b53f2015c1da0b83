"""Predictions, block by block in memory and lazily for Dask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._kernels import kernels
from ..._rows.block import Block
from ..._rows.finite import require_finite, scan_for_non_finite
from ..._rows.matrix import Array
from ..._rows.rows import Storage, open_rows
from ..inputs.kinds import is_dask
from ..inputs.read import Inputs, check_features, read_inputs


def predict_rows(
    estimator: Any,
    X: Any,
    predict: Callable[[Block], Array],
    row_shape: tuple[int, ...],
    n_jobs: int | None,
    is_finite: bool = True,
) -> Any:
    """Check X against a fitted estimator, and return `predict` of all its blocks.

    Unless the result `is_finite` for every valid X, a NaN in it is no error by itself.
    """
    if is_dask(X):
        from ..inputs.lazy import dask_width, map_rows

        check_features(estimator, X, dask_width(X), reset=False)
        return map_rows(partial(_predict_chunk, predict, is_finite), X, row_shape)
    return _predict(
        predict, read_like_training_data(estimator, X).storage, n_jobs, is_finite
    )


def read_like_training_data(
    estimator: Any, X: Any, y: Any = None, weight: Any = None, needs_y: bool = False
) -> Inputs:
    """Read input whose columns must be those that the estimator was fitted on."""

    def check_shape(width: int, _: int) -> None:
        check_features(estimator, X, width, reset=False)

    return read_inputs(X, y, weight, needs_y=needs_y, check_shape=check_shape)


@dataclass(frozen=True)
class LinearPredictor:
    """``X @ coef.T + intercept``, with each row's k-th least in column ``order[k]``."""

    coef: Array
    intercept: Array | float
    order: Array | None
    is_accurate: bool = False  # whether terms cancel, and need twice the precision
    # For each output, tied values of y and the rounding within which to return them.
    ties: Sequence[tuple[Array, float]] = ()

    def __call__(self, block: Block) -> Array:
        if self.is_accurate:
            offsets, slopes = np.atleast_1d(self.intercept), np.atleast_2d(self.coef).T
            predictions = kernels.multiply_accurately(block.parts, offsets, slopes)
            # That kernel skips columns whose slope is zero, where NaN must still show.
            predictions += block.dot(np.zeros(len(slopes)))[:, None]
        else:
            predictions = (block.dot(self.coef.T) + self.intercept).reshape(
                len(block), -1
            )
        for column, (values, tolerance) in zip(predictions.T, self.ties, strict=False):
            if len(values):
                nearest = values.take(
                    values.searchsorted(column - tolerance), mode="clip"
                )
                np.copyto(column, nearest, where=np.abs(column - nearest) <= tolerance)
        if self.order is not None:
            predictions[:, self.order] = np.sort(predictions, axis=1)
        return predictions.reshape(len(block), *self.coef.shape[:-1])


def _predict_chunk(
    predict: Callable[[Block], Array], is_finite: bool, chunk: Any
) -> Array:
    return _predict(predict, read_inputs(chunk).storage, 1, is_finite)


def _predict(
    predict: Callable[[Block], Array],
    storage: Storage,
    n_jobs: int | None,
    is_finite: bool,
) -> Array:
    with open_rows(storage, n_jobs) as rows:
        predictions = rows.map("predict", predict)
        if is_finite:
            require_finite(rows, predictions)
        elif not np.isfinite(predictions).all():
            scan_for_non_finite(rows)
    return predictions
