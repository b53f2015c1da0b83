"""Take the caller's rows through a pipeline's steps."""

import copy
from collections.abc import Sequence
from typing import Any

from ..inputs.kinds import is_dask


def transformed(X: Any, steps: Sequence[Any]) -> Any:
    """Return what the steps make of X. Those with ``copy=False`` get a copy to change."""
    options: list[tuple[str, Any]] = []
    for step in steps:
        options += step.get_params().items() if hasattr(step, "get_params") else []
    if any(name.split("__")[-1] == "copy" and value is False for name, value in options):
        X = X if is_dask(X) else copy.deepcopy(X)
    for step in steps:
        X = step.transform(X)
    return X
