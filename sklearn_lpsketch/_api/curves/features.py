"""Read the arguments that say something about each feature."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ..._rows.matrix import Array


def positions(
    argument: str, given: Any, width: int, names: Sequence[Any] | None
) -> Array:
    """Return the features that a mask, or a list of positions or names, stands for."""
    if isinstance(given, str) or not np.iterable(given):
        raise ValueError(
            f"{argument} must be a list of positions or column names, or a boolean mask, "
            f"got {given!r}."
        )
    given = list(given)
    if given and all(isinstance(each, bool | np.bool_) for each in given):
        if len(given) != width:
            raise ValueError(
                f"{argument} is a mask of length {len(given)}, but X has {width} columns."
            )
        return np.flatnonzero(given)
    known = {} if names is None else {name: j for j, name in enumerate(names)}
    found = []
    for each in given:
        if isinstance(each, Integral) and -width <= int(each) < width:
            found.append(int(each) % width)
        elif isinstance(each, str) and each in known:
            found.append(known[each])
        else:
            raise ValueError(
                f"{argument} has {each!r}, which is not one of the {width} columns of X"
                + (
                    ", and they have no names."
                    if isinstance(each, str) and not known
                    else "."
                )
            )
    return np.array(found, dtype=np.int64)


def directions(given: Any, width: int, names: Sequence[Any] | None) -> Array:
    """Return 1 for each feature whose curve must rise, -1 if it must fall, or else 0."""
    result = np.zeros(width)
    if given is None:
        return result
    which, values = np.arange(width), np.asarray(given)
    if isinstance(given, Mapping):
        which = positions("monotonic_cst", given, width, names)
        values = np.asarray(list(given.values()))
    if values.shape != which.shape:
        raise ValueError(
            f"monotonic_cst has shape {values.shape}, but X has {width} columns. Give a "
            "value for each, or a dict by column name."
        )
    if values.dtype.kind not in "iuf" or not np.isin(values, (-1, 0, 1)).all():
        raise ValueError(f"monotonic_cst must hold only -1, 0 and 1, got {given!r}.")
    result[which] = values
    return result
