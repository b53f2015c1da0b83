"""Recognise optional libraries' objects without importing those libraries."""

import sys
from typing import Any

import scipy.sparse as sp

DROP_OR_IMPUTE = "Drop those rows, or impute the values (see sklearn.impute)."


def is_instance(data: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def is_table(data: Any) -> bool:
    return is_instance(data, "pandas", "DataFrame") or is_instance(
        data, "polars", "DataFrame"
    )


def is_dask(data: Any) -> bool:
    """Other libraries' containers, such as xarray's, may have Dask's methods too."""
    return hasattr(data, "__dask_graph__") and any(
        kind.__module__.startswith("dask") for kind in type(data).__mro__
    )


def has_index(data: Any) -> bool:
    """Whether it is a pandas DataFrame or Series, in memory or in Dask."""
    if is_dask(data):
        return not hasattr(data, "numblocks")
    return any(is_instance(data, "pandas", name) for name in ("DataFrame", "Series"))


def column_names(data: Any) -> list[Any] | None:
    """Return the names of a table's columns, in memory or in Dask."""
    is_named = is_table(data) or (is_dask(data) and hasattr(data, "columns"))
    return list(data.columns) if is_named else None


def has_dense_storage(data: Any) -> bool:
    """Whether the data is known, without reading it, to store every entry."""
    data = data._meta if is_dask(data) else data
    if is_instance(data, "pandas", "DataFrame"):
        return not any(hasattr(kind, "fill_value") for kind in data.dtypes)
    return not sp.issparse(data)
