"""The names of a regressor's columns, as far as its pipeline lets them be known."""

import copy
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from ..._rows.matrix import Array


def coefficient_names(steps: Sequence[Any], regressor: Any) -> list[str]:
    names = getattr(regressor, "feature_names_in_", None)
    if names is None and steps:
        names = _after_all(steps, getattr(steps[0], "feature_names_in_", None))
    if names is None or len(names) != regressor.n_features_in_:
        return [f"x{j}" for j in range(regressor.n_features_in_)]
    return [str(name) for name in names]


def target_name(y: Any) -> Any:
    """The name of a Dask array is only the key of its tasks."""
    return None if hasattr(y, "numblocks") else getattr(y, "name", None)


def stem(name: str) -> str:
    """Return what a factor's dummies share: "state_" of "state_Ohio", or "x" of "x12"."""
    return re.split(r"(?<=[^_][_\[=])(?!_)|\d+$", name, maxsplit=1)[0]


def _after_all(steps: Sequence[Any], names: Any, width: int | None = None) -> Any:
    for step in steps:
        if step not in (None, "passthrough"):
            names = _after(step, names, width)
    return names


def _after(step: Any, names: Any, width: int | None) -> Any:
    """Return the names of a step's output, or None. `width` is its part's, if known."""
    try:
        return step.get_feature_names_out(names)
    except (AttributeError, ValueError):
        pass
    if hasattr(step, "feature_names_in_"):  # it saw other names than these
        with suppress(AttributeError, ValueError):
            own = step.get_feature_names_out()
            is_same = names is not None and np.array_equal(own, step.feature_names_in_)
            return names if is_same else own
    if isinstance(step, Pipeline):
        return _after_all([each for _, each in step.steps], names, width)
    if isinstance(step, ColumnTransformer):
        return _after_column_transformer(step, names)
    if isinstance(step, FunctionTransformer) and names is not None:
        # Any other function might move its columns.
        if isinstance(step.func, np.ufunc) or len(names) == width == 1:
            function = getattr(step.func, "__name__", "f").replace("<lambda>", "f")
            return [f"{function}({name})" for name in names]
        return names if step.func is None else None
    return None


def _after_column_transformer(step: Any, names: Any) -> Any:
    """Let it name its output as usual, but from parts that always have names."""
    named = copy.copy(step)
    named.transformers_ = [
        (label, part if isinstance(part, str) else _Named(part, label, step), columns)
        for label, part, columns in step.transformers_
    ]
    try:
        return named.get_feature_names_out(names)
    except ValueError:
        return None


@dataclass(frozen=True)
class _Named:
    part: Any
    label: str
    whole: Any

    def get_feature_names_out(self, names: Any) -> Any:
        place = self.whole.output_indices_[self.label]
        width = place.stop - place.start
        found = _after(self.part, names, width)
        is_known = found is not None and len(found) == width
        return found if is_known else [f"{self.label}{j}" for j in range(width)]


def absorbed_columns(
    absorb: Any, names: Sequence[str], steps: Sequence[Any]
) -> Array | None:
    """Return a mask of the columns that `absorb` gives by position, name or source."""
    if absorb is None:
        return None
    mask, places = np.zeros(len(names), bool), defaultdict(list)
    inputs = list(getattr(steps[0], "feature_names_in_", ())) if steps else []
    for j, name in enumerate(names):
        places[name].append(j)
        places[_source(name, inputs) or name].append(j)
    for key in [absorb] if isinstance(absorb, str) or not np.iterable(absorb) else absorb:
        is_position = isinstance(key, Integral) and not isinstance(key, bool)
        if is_position and -len(names) <= int(key) < len(names):
            mask[int(key)] = True
        elif isinstance(key, str) and key in places:
            mask[places[key]] = True
        else:
            raise ValueError(
                f"absorb has {key!r}, which is neither the position nor the name of one "
                f"of the {len(names):,} columns, nor an input of the pipeline."
            )
    return mask


def _source(name: str, inputs: Sequence[str]) -> str | None:
    """Return the input that an encoder made this column from: "a_b" for "cat__a_b_7"."""
    starts = [0, *(match.end() for match in re.finditer("__", name))]
    found = [
        each for each in inputs for k in starts if f"{name[k:]}_".startswith(f"{each}_")
    ]
    return max(found, key=len, default=None)
