"""Read the columns that a formula uses, from a pandas or polars table."""

import re
from difflib import get_close_matches
from typing import Any

import numpy as np

from .. import arguments
from ..inputs.kinds import is_instance, is_table
from .parts import Use

# Digits with separators, and perhaps a sign, an exponent, a currency or a percent sign.
_NUMBER = re.compile(r"[-+−(]?[$€£¥]?\s?[-.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[%$€£¥)]?")
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")


def names_of(data: Any) -> list[str]:
    if not is_table(data):
        raise TypeError(
            f"data must be a pandas or polars DataFrame, got {type(data).__name__}."
        )
    return [name for name in data.columns if isinstance(name, str)]


def read_columns(data: Any, uses: dict[str, Use], checks_text: bool) -> Any:
    """Return them as a new pandas table. Text becomes categorical, and blanks missing."""
    pandas, names, columns = arguments.optional("pandas", "quantreg"), names_of(data), {}
    if not len(data):
        raise ValueError("The table has no rows.")
    for name, use in uses.items():
        _require_one(name, names)
        if is_instance(data, "polars", "DataFrame"):
            column = _from_polars(pandas, data.get_column(name))
        else:
            column = data[name].reset_index(drop=True)
        if column.dtype.kind in "OSU" and column.dtype != "category":
            column = _from_objects(pandas, column)
            if checks_text and use != Use.LABEL and column.dtype == "category":
                _refuse_numbers_as_text(name, column.cat.categories)
        columns[name] = column
    return pandas.DataFrame(columns, pandas.RangeIndex(len(data)), copy=False)


def for_evaluation(table: Any, uses: dict[str, Use]) -> Any:
    """Return complete columns in the plain types that formulaic understands."""
    own = table[list(uses)].copy(deep=False)
    for name, use in uses.items():
        column, kind = table[name], table[name].dtype.kind
        if column.dtype == "category":
            column = column.cat.remove_unused_categories()
            own[name] = column.astype(object) if Use.COMPUTED in use else column
        elif kind == "b":
            own[name] = column.to_numpy(bool)
        elif kind in "iu" and use == Use.LABEL:
            own[name] = column.to_numpy(f"{kind}8")
        elif kind in "iuf":  # powers of integers would overflow in silence
            values = column.to_numpy(np.float64)
            is_whole = use == Use.LABEL and _are_whole(values)
            own[name] = values.astype(np.int64) if is_whole else values
        elif Use.ALONE in use:
            raise ValueError(
                f"The column {name!r} has the type {column.dtype}. Make it a number, or "
                "put it in C() or after | to take its values as labels."
            )
    return own


def _are_whole(values: Any) -> bool:
    return bool(((values == values.round()) & (np.abs(values) < 2**53)).all())


def _require_one(name: str, names: list[str]) -> None:
    if name not in names:
        near = get_close_matches(name, names, 1) or [n for n in names if name in n]
        hint = f" Did you mean {near[0]!r}?" if near else ""
        if near and not near[0].isidentifier():
            hint += f" In a formula, write it in backticks: `{near[0]}`."
        raise ValueError(f"The table has no column {name!r}.{hint}")
    if names.count(name) > 1:
        raise ValueError(f"The table has {names.count(name)} columns named {name!r}.")


def _from_polars(pandas: Any, column: Any) -> Any:
    """Its own `to_pandas` needs pyarrow, and rounds integers that have nulls."""
    kind = type(column.dtype).__name__
    if kind in ("Enum", "Categorical"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pandas.Series(pandas.Categorical(column.cast(str).to_numpy(), order))
    if column.dtype.is_integer():
        values, is_null = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pandas.Series(pandas.arrays.IntegerArray(values, is_null))
    return pandas.Series(column.to_numpy())


def _from_objects(pandas: Any, column: Any) -> Any:
    codes, distinct = pandas.factorize(column)
    distinct = np.asarray(distinct, object)
    kind = pandas.api.types.infer_dtype(distinct)
    if kind == "boolean":
        return column.astype("boolean")
    if kind in _NUMERIC_OBJECTS or kind == "empty":
        return pandas.to_numeric(column.astype(object), dtype_backend="numpy_nullable")
    if kind in ("date", "datetime"):
        return pandas.to_datetime(column)
    texts = pandas.Categorical([str(v) if str(v).strip() else None for v in distinct])
    return pandas.Series(texts.take(codes, allow_fill=True))


def _refuse_numbers_as_text(name: str, texts: Any) -> None:
    numbers = [text for text in texts if _NUMBER.fullmatch(text.strip())]
    if 2 * len(numbers) > len(texts):
        # Show what made read_csv give up: a value that is not plain digits.
        others = sorted(set(texts) - set(numbers))
        example = max(numbers, key=lambda text: not text.isdigit())
        raise ValueError(
            f"The column {name!r} has numbers that were read as text, such as {example!r}"
            + (f", beside {others[0]!r}" if others else "")
            + ". Tell read_csv the decimal mark and what stands for a missing value, or "
            "convert the column. If they are labels, put the name in C()."
        )
