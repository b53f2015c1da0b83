"""Labels of any kind, such as those of groups, clusters or a factor's levels."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._rows.matrix import Array

UNKNOWN, AMBIGUOUS = -1, -2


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


def numbered_together(columns: Sequence[Array]) -> tuple[list[Array], Array]:
    """Do the same for labels that have several columns."""
    first, numbers = numbered(columns[0])
    labels = [first]
    for distinct, own in map(numbered, columns[1:]):
        pairs, numbers = np.unique(numbers * len(distinct) + own, return_inverse=True)
        earlier, last = np.divmod(pairs, len(distinct))
        labels = [*(column[earlier] for column in labels), distinct[last]]
    return labels, numbers


def places_among(known: Sequence[Array], labels: Sequence[Array]) -> Array:
    """Return where each label is among the `known`, or `UNKNOWN` or `AMBIGUOUS`."""
    places: dict[Any, int] = {}
    for k, key in enumerate(row_keys(known)):
        places[key] = AMBIGUOUS if key in places else k
    return np.array([places.get(key, UNKNOWN) for key in row_keys(labels)], np.int64)


def row_keys(columns: Sequence[Array]) -> list[Any]:
    """Return each label as a key, which is a tuple if there are several columns."""
    keys = list(map(as_keys, columns))
    return keys[0] if len(keys) == 1 else list(zip(*keys, strict=True))


def as_keys(labels: Array) -> list[Any]:
    """Return labels that are equal, and hash alike, whatever the unit of their times."""
    if (kind := labels.dtype.kind) not in "mM":
        return list(labels.tolist())
    rounded = labels.astype(f"{kind}8[us]")
    keys = rounded.astype(object)
    # Python's own times have no nanoseconds. Months compare only with their own unit.
    for k in np.flatnonzero(labels > rounded.astype(labels.dtype)):
        keys[k] = labels[k].astype(f"{kind}8[ns]")
    return list(keys)


def has_missing(distinct: Array) -> bool:
    if distinct.dtype.kind != "O":
        return bool((distinct != distinct).any())
    return any(map(_is_missing, distinct))


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True
