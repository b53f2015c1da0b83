"""Check in-memory input, and view it as arrays without copying X."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array, column_or_1d

from ..._rows.matrix import Array, Matrix, to_dense
from .kinds import DROP_OR_IMPUTE, is_dask, is_instance, is_table
from .sparse import as_csr
from .tables import (
    from_pandas,
    from_polars,
    from_table,
    not_numeric,
    require_numeric_arrow,
)


def as_matrix(X: Any, name: str = "X") -> Matrix:
    """Return an array, a CSR array or `Columns`. NaN is left for the passes to find."""
    if is_table(X) and all(X.shape):
        return from_table(X, name)
    if sp.issparse(X):
        X = as_csr(X, name)
        if all(X.shape) and X.dtype.kind in "biuf":
            return X
    return _check(X, name, (2,))


def as_targets(y: Any) -> Array:
    """Return finite targets in float64, with one or two dimensions."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    return _as_finite(y, "y")


def as_one_target(y: Any) -> Any:
    """Flatten a y of one column with scikit-learn's warning, and refuse more columns."""
    if y is None or sp.issparse(y):  # reading them gives the error
        return y
    if is_dask(y):
        if y.ndim != 1:
            raise ValueError("y must be 1-D here: select its one column.")
        return y
    shape = y.shape if hasattr(y, "shape") else as_targets(y).shape
    return y if len(shape) < 2 else column_or_1d(as_targets(y), warn=True)


def as_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = _as_finite(sample_weight, "sample_weight")
    if weight.ndim != 1:
        raise ValueError(f"sample_weight must be 1-D, but its shape is {weight.shape}.")
    if weight.min() < 0:
        raise ValueError("sample_weight has negative values: weights must be at least 0.")
    return weight


def require_same_length(n_rows: int, **lengths: int | None) -> None:
    for name, length in lengths.items():
        if length is not None and length != n_rows:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {n_rows:,} rows and "
                f"{name} has {length:,}."
            )


def require_unmasked(data: Any, name: str) -> None:
    if np.ma.is_masked(data):
        raise ValueError(
            f"{name} has masked entries, which are missing values. {DROP_OR_IMPUTE}"
        )


def _check(data: Any, name: str, dimensions: tuple[int, ...]) -> Any:
    is_plain = type(data) is np.ndarray and data.dtype.kind in "biuf"
    if is_plain and data.size and data.ndim in dimensions:
        return data
    require_unmasked(data, name)
    require_numeric_arrow(data, name)
    try:
        checked = check_array(
            data,
            accept_sparse=True,
            ensure_2d=1 not in dimensions,
            ensure_all_finite=False,
            input_name=name,
        )
        if checked.dtype.kind == "O":  # a list with None, or with integers beyond 64 bits
            checked = checked.astype(np.float64)
    except ValueError as error:
        if name != "X" and "string" in str(error):
            raise not_numeric(name, "text") from error
        raise
    if checked.dtype.kind not in "biuf":
        raise ValueError(f"{name} has dtype {checked.dtype}, but must hold numbers.")
    return checked


def _as_finite(data: Any, name: str) -> Array:
    if is_table(data) and all(data.shape):
        data = np.asarray(to_dense(from_table(data, name)))
    elif is_instance(data, "pandas", "Series"):
        data = np.asarray(from_pandas(data, name))
    elif is_instance(data, "polars", "Series"):
        data = from_polars(data, name)
    if sp.issparse(data):
        raise ValueError(f"{name} is sparse, but must be a dense array.")
    values = _check(data, name, (1, 2)).astype(np.float64, copy=False)
    if not np.isfinite(values).all():
        cause = "NaN" if np.isnan(values).any() else "infinity"
        raise ValueError(f"Input {name} contains {cause}. {DROP_OR_IMPUTE}")
    return values
