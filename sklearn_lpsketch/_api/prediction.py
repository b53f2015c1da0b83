"""Predictions, block by block in memory and lazily for Dask."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.rows import Storage, open_rows
from .._sketch.finite import require_finite
from .containers import is_dask
from .inputs import check_features, read_inputs


def predict_rows(
    estimator: Any,
    X: Any,
    predict: Callable[[Block], Array],
    row_shape: tuple[int, ...],
    n_jobs: int | None,
) -> Any:
    """Check X against a fitted estimator, and return `predict` of all its blocks."""
    if is_dask(X):
        from .dask_inputs import dask_width, map_rows

        check_features(estimator, X, dask_width(X), reset=False)
        return map_rows(partial(_predict_chunk, predict), X, row_shape)
    storage = read_inputs(X).storage
    check_features(estimator, X, storage.shape[1], reset=False)
    return _predict(predict, storage, n_jobs)


def linear_predictions(
    coef: Array, intercept: Array | float, order: Array | None, block: Block
) -> Array:
    """Return ``X @ coef.T + intercept``, each row's k-th least in column ``order[k]``."""
    predictions = block.dot(coef.T) + intercept
    if order is not None:
        predictions[:, order] = np.sort(predictions, axis=1)
    return predictions


def _predict_chunk(predict: Callable[[Block], Array], chunk: Any) -> Array:
    return _predict(predict, read_inputs(chunk).storage, n_jobs=1)


def _predict(
    predict: Callable[[Block], Array], storage: Storage, n_jobs: int | None
) -> Array:
    with open_rows(storage, n_jobs) as rows:
        predictions = rows.map("predict", predict)
        require_finite(rows, predictions)
    return predictions
