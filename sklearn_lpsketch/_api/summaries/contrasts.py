"""Read contrasts, and their values, however they were given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._rows.matrix import Array
from ..inputs.kinds import has_index


def place_of(name: Any, names: Sequence[Any]) -> int:
    """Return where a coefficient's name stands."""
    if names.count(name) != 1:
        problem = "more than one coefficient" if name in names else "no coefficient"
        raise ValueError(f"{name!r} names {problem}. See the summary's names.")
    return names.index(name)


def contrast_matrix(contrast: Any, names: Sequence[str], quantiles: Any) -> Array:
    """Return a row of numbers for each contrast."""
    if has_index(contrast) and np.ndim(contrast) == 2:
        contrast = [row for _, row in contrast.iterrows()]
    rows = [contrast] if _is_named(contrast) else contrast
    if isinstance(rows, list | tuple) and any(map(_is_named, rows)):
        rows = [
            _numbers(row, names, quantiles) if _is_named(row) else row for row in rows
        ]
    matrix = np.atleast_2d(np.asarray(rows, dtype=np.float64))
    if matrix.ndim != 2 or not np.isfinite(matrix).all() or not matrix.any(axis=1).all():
        raise ValueError(
            "Each contrast must be a row of finite numbers that are not all zero."
        )
    return matrix


def contrast_values(value: Any, contrast: Any, count: int) -> Array:
    """Return a number for each of `count` contrasts."""
    labels = contrast.index if has_index(contrast) else contrast
    is_labelled = np.ndim(labels) == 1 and all(isinstance(each, str) for each in labels)
    if _is_named(value) and has_index(value) and count > 1 and is_labelled:
        if set(labels) != set(value.index):
            raise ValueError("The labels of value are not those of the contrasts.")
        value = value.loc[list(labels)]
    values = np.ravel(np.asarray(value, dtype=np.float64))
    if len(values) not in (1, count):
        raise ValueError(f"There are {count} contrasts, but {len(values)} values.")
    return np.resize(values, count)


def _is_named(row: Any) -> bool:
    """A pandas Series is, unless its index merely counts."""
    if has_index(row):
        return list(row.index) != list(range(len(row)))
    return isinstance(row, str | Mapping)


def _numbers(row: Any, names: Sequence[Any], quantiles: Any) -> Array:
    """A key is a name, or a quantile and a name as in the index of `to_frame`."""
    pairs = [(row, 1.0)] if isinstance(row, str) else list(row.items())
    if any(isinstance(key, tuple) for key, _ in pairs):
        names = [
            (level, name) for level in np.ravel(quantiles).tolist() for name in names
        ]
    numbers = np.zeros(len(names))
    for key, factor in pairs:
        numbers[place_of(key, names)] += factor
    return numbers
