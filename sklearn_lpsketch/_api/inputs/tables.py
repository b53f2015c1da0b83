"""View pandas and polars tables as columns, without widening or densifying them."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels.arguments import Columns
from ..._rows.matrix import Array, Matrix
from .kinds import DROP_OR_IMPUTE, is_instance

_NUMBERS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal"}
# A table with sparse columns becomes a CSR matrix if that needs at most this share of its
# entries. Otherwise its columns are filled in a block at a time.
_CSR_SHARE = 0.25
# A table with fewer entries is cheaper to copy than to take apart.
SMALL_TABLE = 100_000


@dataclass(frozen=True)
class SparseColumn:
    """A column that has `values` at the sorted `places`, and `fill` elsewhere."""

    places: Array
    values: Array
    fill: float
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice | Array) -> Any:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.length)
            part = slice(*self.places.searchsorted([start, stop]))
            return SparseColumn(
                self.places[part] - start, self.values[part], self.fill, stop - start
            )
        if not len(self.places):
            return np.full(len(rows), self.fill)
        at = np.minimum(self.places.searchsorted(rows), len(self.places) - 1)
        return np.where(self.places[at] == rows, self.values[at], np.float64(self.fill))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        column = np.full(self.length, self.fill)
        column[self.places] = self.values
        return column


def require_numeric_columns(table: Any) -> None:
    """Refuse text and dates from the first row alone, before any other check."""
    if is_instance(table, "polars", "DataFrame"):
        for column in table.head(0):
            from_polars(column, f"Column {column.name!r} of X")
    elif not all(kind.kind in "biuf" for kind in set(table.dtypes)) and len(table):
        from_table(table.head(1), "X")


def require_numeric_arrow(data: Any, name: str) -> None:
    """Refuse text and dates in a pyarrow table, which NumPy would try to convert."""
    if any(is_instance(data, "pyarrow", kind) for kind in ("Table", "RecordBatch")):
        types = sys.modules["pyarrow"].types
        tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal
        for column in data.schema:
            kind = (
                column.type.value_type
                if types.is_dictionary(column.type)
                else column.type
            )
            if not any(test(kind) for test in tests):
                raise not_numeric(f"Column {column.name!r} of {name}", f"{kind} values")


def from_table(table: Any, name: str) -> Matrix:
    """Return an array, a CSR array or `Columns`."""
    if is_instance(table, "polars", "DataFrame"):
        return Columns([from_polars(c, f"Column {c.name!r} of {name}") for c in table])
    kinds = set(table.dtypes)
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds):
        if table.shape[0] * table.shape[1] < SMALL_TABLE:
            return table.to_numpy(np.float64)
        head = table.iloc[:1]
        if len(kinds) == 1 and np.may_share_memory(
            head.to_numpy(), head.iloc[:, 0].to_numpy()
        ):
            return table.to_numpy()  # one block, so this is a view
    columns = [from_pandas(c, f"Column {key!r} of {name}") for key, c in table.items()]
    is_thin = [isinstance(c, SparseColumn) and c.fill == 0 for c in columns]
    counts = [
        len(c.places if thin else c) for c, thin in zip(columns, is_thin, strict=True)
    ]
    if all(is_thin) or sum(counts) <= _CSR_SHARE * table.shape[0] * table.shape[1]:
        return _to_csr(columns, is_thin, np.cumsum([0, *counts]))
    return Columns(columns)


def _to_csr(columns: list[Any], is_thin: list[bool], indptr: Array) -> Matrix:
    n_rows = len(columns[0])
    kind = np.int32 if max(indptr[-1], n_rows) < 2**31 else np.int64
    data, indices = np.empty(indptr[-1]), np.empty(indptr[-1], kind)
    for column, thin, start, stop in zip(
        columns, is_thin, indptr, indptr[1:], strict=False
    ):
        data[start:stop] = column.values if thin else column
        indices[start:stop] = column.places if thin else np.arange(n_rows)
    return sp.csc_array(
        (data, indices, indptr.astype(kind)), (n_rows, len(columns))
    ).tocsr()


def from_pandas(column: Any, name: str) -> Any:
    """Return a Series as an array or a `SparseColumn`."""
    kind, pandas = column.dtype, sys.modules["pandas"]
    if isinstance(kind, np.dtype) and kind.kind in "biuf":
        return column.to_numpy()
    if isinstance(kind, pandas.SparseDtype) and kind.subtype.kind in "biuf":
        places, fill = column.array.sp_index.indices, kind.fill_value
        if pandas.isna(fill) and len(places) < len(column):
            raise ValueError(f"{name} has missing values (NaN or NA). {DROP_OR_IMPUTE}")
        fill = 0.0 if len(places) == len(column) else float(fill)
        return SparseColumn(places, column.array.sp_values, fill, len(column))
    if column.isna().any():
        raise ValueError(f"{name} has missing values (NaN or NA). {DROP_OR_IMPUTE}")
    if kind.kind in "biuf":
        return column.to_numpy(getattr(kind, "numpy_dtype", np.float64))
    content = pandas.api.types.infer_dtype(column.astype(object))
    if content not in _NUMBERS:
        raise not_numeric(name, f"{content} values")
    return column.to_numpy(np.float64)


def from_polars(column: Any, name: str) -> Array:
    polars, kind = sys.modules["polars"], column.dtype
    if not (kind.is_numeric() or kind == polars.Boolean):
        raise not_numeric(name, f"{kind} values".lower())
    if column.null_count():
        raise ValueError(f"{name} has missing values (null or NaN). {DROP_OR_IMPUTE}")
    is_native = not (kind.is_decimal() or "128" in str(kind))
    return (column if is_native else column.cast(polars.Float64)).to_numpy()


def not_numeric(name: str, content: str) -> ValueError:
    advice = (
        "Encode text and categories first, for example with OneHotEncoder, and convert "
        "dates to numbers."
    )
    if not name.endswith("X"):
        advice = "Convert it to numbers. To predict a label, use a classifier."
        advice = advice if name.endswith("y") else "Convert it to numbers."
    return ValueError(f"{name} is not numeric: it holds {content}. {advice}")


def warn_of_numeric_categories(table: Any) -> None:
    """Warn if a pandas table has `category` columns of numbers."""
    pandas = sys.modules["pandas"]
    names = [
        name
        for name, kind in table.dtypes.items()
        if isinstance(kind, pandas.CategoricalDtype)
        and kind.categories.dtype.kind in "iuf"
    ]
    if names:
        warnings.warn(
            f"X has category columns of numbers: {', '.join(map(repr, names))}. Each is "
            "used as one numeric column, with one slope. If its values are labels, "
            "encode it, for example with OneHotEncoder. Otherwise use astype(float).",
            stacklevel=5,
        )
