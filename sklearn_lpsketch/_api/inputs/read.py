"""Turn whatever the caller passed into stored rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import validate_data

from ..._rows.memory import MemoryStorage
from ..._rows.rows import Storage
from .arrays import as_matrix, as_targets, as_weights, is_dask, require_same_length


@dataclass(frozen=True)
class Inputs:
    storage: Storage
    is_y_flat: bool


def read_inputs(
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    needs_y: bool = False,
    start: int = 0,
) -> Inputs:
    """Check and wrap the input. Dask chunks are checked as they are read."""
    if is_dask(X):
        from .lazy import read_dask

        if needs_y and y is None:
            as_targets(y)
        return Inputs(*read_dask(X, y, sample_weight, start))
    y, sample_weight = (a.compute() if is_dask(a) else a for a in (y, sample_weight))
    X = as_matrix(X)
    n_rows = X.shape[0]
    y = as_targets(y) if needs_y or y is not None else np.empty((n_rows, 0))
    weight = as_weights(sample_weight, n_rows)
    require_same_length(n_rows, y=y, sample_weight=weight)
    return Inputs(
        MemoryStorage(X, y[:, None] if y.ndim == 1 else y, weight, start), y.ndim == 1
    )


def as_two_dimensional(data: Any) -> tuple[Any, bool]:
    """Return a vector as one column, and whether it was a vector."""
    if not hasattr(data, "shape"):
        data = np.asarray(data)
    if (data.ndim if is_dask(data) else len(data.shape)) != 1:
        return data, False
    if hasattr(data, "to_frame"):
        return data.to_frame(), True
    return (data.toarray() if sp.issparse(data) else data)[:, None], True


def check_features(estimator: Any, X: Any, width: int, *, reset: bool) -> None:
    """Set, or compare with, `n_features_in_` and `feature_names_in_`."""
    if is_dask(X):
        X = X._meta if hasattr(X, "columns") else np.empty((0, width))
    validate_data(estimator, X, reset=reset, skip_check_array=True)
