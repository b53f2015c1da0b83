"""Turn whatever the caller passed into stored rows. Shapes are checked first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import validate_data

from ..._rows.memory import MemoryStorage
from ..._rows.rows import Storage
from .arrays import as_matrix, as_targets, as_weights, require_same_length
from .kinds import column_names, is_dask, is_instance, is_table
from .pairing import computed_beside
from .tables import (
    require_numeric_arrow,
    require_numeric_columns,
    warn_of_numeric_categories,
)

# Given the numbers of columns and of targets, it raises if they are not allowed.
ShapeCheck = Callable[[int, int], None]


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
    check_shape: ShapeCheck | None = None,
) -> Inputs:
    """Check and wrap the input. Dask partitions are checked as they are read.

    `check_shape` is called once: before anything is read or converted, if X has a shape.
    """
    if y is not None and not hasattr(y, "shape"):
        y = as_targets(y)
    if needs_y and y is None:
        as_targets(y)
    if is_table(X):
        require_numeric_columns(X)
    require_numeric_arrow(X, "X")
    n_rows, *width = _shape(X) or (None,)
    y_shape = (n_rows, 0) if y is None else _shape(y)
    n_targets = y_shape[1] if len(y_shape) == 2 else 1
    is_checked = len(width) == 1 and bool(width[0]) and n_rows != 0
    if check_shape and is_checked:
        check_shape(width[0] or 0, n_targets or 0)
    if n_rows and len(width) == 1 and width[0]:
        lengths = [(_shape(data) or (None,))[0] for data in (y, sample_weight)]
        require_same_length(n_rows, y=lengths[0], sample_weight=lengths[1])

    storage: Storage
    if is_dask(X):
        from .lazy import dask_width, read_dask

        dask_width(X)
        storage = read_dask(X, y, sample_weight, start)
    else:
        storage = _read_memory(X, y, sample_weight, start)
    if check_shape and not is_checked:
        check_shape(storage.shape[1], storage.n_targets)
    return Inputs(storage, len(y_shape) == 1)


def _shape(data: Any) -> tuple[int | None, ...]:
    """Return what is known of the shape without computing or converting anything."""
    if not is_dask(data):
        return tuple(getattr(data, "shape", ()))
    if hasattr(data, "numblocks"):
        return tuple(None if np.isnan(size) else int(size) for size in data.shape)
    return (None, len(data.columns)) if data.ndim == 2 else (None,) * data.ndim


def _read_memory(X: Any, y: Any, sample_weight: Any, start: int) -> MemoryStorage:
    y = computed_beside(X, y, "y")
    sample_weight = computed_beside(X, sample_weight, "sample_weight")
    names, X = column_names(X), as_matrix(X)
    n_rows = X.shape[0]
    y = np.empty((n_rows, 0)) if y is None else as_targets(y)
    weight = as_weights(sample_weight, n_rows)
    require_same_length(
        n_rows, y=len(y), sample_weight=None if weight is None else len(weight)
    )
    return MemoryStorage(X, y[:, None] if y.ndim == 1 else y, weight, start, names)


def as_two_dimensional(data: Any) -> tuple[Any, bool]:
    """Return a vector as one column, and whether it was a vector."""
    if not hasattr(data, "shape") or is_instance(data, "xarray", "DataArray"):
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
    if reset and type(X) is np.ndarray:  # all that validate_data would do, and far sooner
        estimator.n_features_in_ = width
        vars(estimator).pop("feature_names_in_", None)
        return
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if reset and is_instance(X, "pandas", "DataFrame"):
        warn_of_numeric_categories(X)
