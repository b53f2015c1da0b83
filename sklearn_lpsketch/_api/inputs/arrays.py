"""Check in-memory input, and view it as arrays without copying X."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from ..._kernels.arguments import Columns
from ..._rows.matrix import Array, Matrix

_DROP_OR_IMPUTE = "Drop those rows, or impute the values (see sklearn.impute)."


def as_matrix(X: Any, name: str = "X", least_rows: int = 1) -> Matrix:
    """Return an array, a CSR array or `Columns`. NaN is left for the passes to find."""
    if is_table(X) and all(X.shape):
        X = _from_table(X, name)
        if isinstance(X, Columns):
            return X
    X = _check(X, name, accept_sparse="csr", ensure_min_samples=least_rows)
    return sp.csr_array(X) if sp.issparse(X) else X


def as_targets(y: Any) -> Array:
    """Return finite targets in float64, with one or two dimensions."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    return _as_finite(y, "y")


def as_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = _as_finite(sample_weight, "sample_weight")
    if weight.ndim != 1:
        raise ValueError(f"sample_weight must be 1-D, but its shape is {weight.shape}.")
    if (weight < 0).any():
        raise ValueError("sample_weight has negative values: weights must be at least 0.")
    return weight


def require_same_length(n_rows: int, **others: Any) -> None:
    for name, other in others.items():
        if other is not None and len(other) != n_rows:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {n_rows:,} rows and "
                f"{name} has {len(other):,}."
            )


def is_table(data: Any) -> bool:
    return _is_instance(data, "pandas", "DataFrame") or _is_instance(
        data, "polars", "DataFrame"
    )


def is_dask(data: Any) -> bool:
    return hasattr(data, "__dask_graph__")


def _is_instance(data: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _check(data: Any, name: str, **options: Any) -> Any:
    if np.ma.is_masked(data):
        raise ValueError(
            f"{name} has masked entries, which are missing values. {_DROP_OR_IMPUTE}"
        )
    checked = check_array(data, ensure_all_finite=False, input_name=name, **options)
    if checked.dtype.kind == "O":  # a list with None, or with integers beyond 64 bits
        return checked.astype(np.float64)
    if checked.dtype.kind not in "biuf":
        raise ValueError(f"{name} has dtype {checked.dtype}, but must hold numbers.")
    return checked


def _as_finite(data: Any, name: str) -> Array:
    if is_table(data) and all(data.shape):
        data = np.asarray(_from_table(data, name))
    elif _is_instance(data, "pandas", "Series"):
        data = _from_pandas(data, name)
    elif _is_instance(data, "polars", "Series"):
        data = _from_polars(data, name)
    if sp.issparse(data):
        raise ValueError(f"{name} is sparse, but must be a dense array.")
    values = _check(data, name, ensure_2d=False).astype(np.float64, copy=False)
    if not np.isfinite(values).all():
        cause = "NaN" if np.isnan(values).any() else "infinity"
        raise ValueError(f"Input {name} contains {cause}. {_DROP_OR_IMPUTE}")
    return values


def _from_table(table: Any, name: str) -> Matrix:
    if _is_instance(table, "polars", "DataFrame"):
        return Columns([_from_polars(c, f"Column {c.name!r} of {name}") for c in table])
    kinds = set(table.dtypes)
    if all(getattr(kind, "fill_value", None) == 0 for kind in kinds):
        return table.sparse.to_coo()
    if (
        len(kinds) == 1
        and isinstance(kind := kinds.pop(), np.dtype)
        and kind.kind in "biuf"
    ):
        head = table.iloc[:1]
        if np.may_share_memory(head.to_numpy(), head.iloc[:, 0].to_numpy()):
            return table.to_numpy()  # one block, so this is a view
    return Columns(
        [_from_pandas(c, f"Column {key!r} of {name}") for key, c in table.items()]
    )


def _from_pandas(column: Any, name: str) -> Array:
    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "biuf":
        return column.to_numpy()
    if column.isna().any():
        raise ValueError(f"{name} has missing values (NaN or NA). {_DROP_OR_IMPUTE}")
    if kind.kind in "biuf":
        return column.to_numpy(getattr(kind, "numpy_dtype", np.float64))
    content = sys.modules["pandas"].api.types.infer_dtype(column.astype(object))
    if content not in {
        "integer",
        "floating",
        "mixed-integer-float",
        "boolean",
        "decimal",
    }:
        raise _not_numeric(name, f"{content} values")
    return column.to_numpy(np.float64)


def _from_polars(column: Any, name: str) -> Array:
    polars = sys.modules["polars"]
    if not (column.dtype.is_numeric() or column.dtype == polars.Boolean):
        raise _not_numeric(name, f"{column.dtype} values".lower())
    if column.null_count():
        raise ValueError(f"{name} has missing values (null or NaN). {_DROP_OR_IMPUTE}")
    return (column if column.dtype.is_float() else column.cast(polars.Float64)).to_numpy()


def _not_numeric(name: str, content: str) -> ValueError:
    return ValueError(
        f"{name} is not numeric: it holds {content}. Encode text and categories first, "
        "for example with OneHotEncoder, and convert dates to numbers."
    )
