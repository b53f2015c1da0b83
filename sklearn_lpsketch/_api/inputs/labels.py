"""Labels of any kind, such as those of groups, clusters or a factor's levels."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..._rows.matrix import Array


def numbered(values: Array) -> tuple[Array, Array]:
    """Return the distinct labels, sorted if they can be, and each value's place."""
    if values.dtype.kind != "O":
        distinct, numbers = np.unique(values, return_inverse=True)
        return distinct, numbers.astype(np.int64, copy=False)
    listed = values.tolist()
    labels = list(dict.fromkeys(listed))
    with suppress(TypeError):  # text beside numbers keeps the order in which it came
        labels = sorted(labels)
    number = dict(zip(labels, range(len(labels)), strict=True))
    numbers = np.fromiter(map(number.__getitem__, listed), np.int64, len(listed))
    return np.fromiter(labels, object, len(labels)), numbers


def looked_up(known: Array, values: Array) -> Array:
    """Return where each value is among the `known` labels, or -1."""
    distinct, numbers = numbered(values)
    place = {label: k for k, label in enumerate(as_keys(known))}
    return np.array([place.get(key, -1) for key in as_keys(distinct)], np.int64)[numbers]


def as_keys(labels: Array) -> list[Any]:
    """Return labels that are equal, and hash alike, whatever the unit of their times."""
    if labels.dtype.kind in "mM":
        labels = labels.astype(f"{labels.dtype.kind}8[us]")
    return list(labels.tolist())


def has_missing(distinct: Array) -> bool:
    if distinct.dtype.kind != "O":
        return bool((distinct != distinct).any())
    return any(map(_is_missing, distinct))


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True
