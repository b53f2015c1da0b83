"""Turn cluster labels of any kind into numbers."""

from typing import Any

import numpy as np

from ..._rows.matrix import Array
from ..._rows.rows import Storage
from .arrays import require_same_length
from .kinds import has_index, is_dask
from .labels import has_missing, numbered
from .pairing import computed_beside, is_reordered


def cluster_numbers(labels: Any, X: Any, storage: Storage) -> tuple[Array, ...]:
    """Return a number for each row, for each of one or two ways of clustering."""
    if storage.is_shuffled:
        raise ValueError(
            "Cluster labels go with the rows' positions, and this Dask input has no "
            "fixed order. Call persist() on the table, and take X, y and clusters from "
            "the result."
        )
    if has_index(labels) and labels.ndim == 2 and len(labels.columns) == 2:
        labels = [labels.iloc[:, k] for k in (0, 1)]  # each keeps its own dtype
    if isinstance(labels, list | tuple) and len(labels) == 2 and np.ndim(labels[0]):
        ways = tuple(way for each in labels for way in cluster_numbers(each, X, storage))
        if len(ways) == 2:
            return ways
    if is_dask(X) or is_dask(labels):
        labels = computed_beside(X, labels, "clusters")
    values = (
        np.asarray(labels, object)
        if isinstance(labels, list | tuple)
        else np.asarray(labels)
    )
    if values.ndim == 0 or values.shape[1:] not in ((), (1,), (2,)):
        raise ValueError(
            "clusters must have one label for each row, or two columns of them, and has "
            f"the shape {values.shape}."
        )
    require_same_length(storage.shape[0], clusters=len(values))
    return tuple(map(_numbered, values.reshape(len(values), -1).T))


def _numbered(values: Array) -> Array:
    """Count the clusters as they first appear."""
    distinct, found = numbered(values)
    if has_missing(distinct):
        raise ValueError(
            "clusters has missing labels (None, NaN or NA). Drop those rows from the fit "
            "too, or give each a cluster of its own."
        )
    first = np.empty(len(distinct), np.int64)
    first[found[::-1]] = np.arange(len(found))[::-1]
    return np.argsort(np.argsort(first))[found]


def require_same_order(labels: Any, X: Any, y: Any, argument: str = "clusters") -> None:
    """Pairing by label and by position would differ, and either may have been meant."""
    name, rows = ("X", X) if has_index(X) else ("y", y)
    is_several = isinstance(labels, list | tuple) and len(labels) and np.ndim(labels[0])
    if any(is_reordered(rows, each) for each in (labels if is_several else [labels])):
        raise ValueError(
            f"The index of {argument} is that of {name} in another order. To pair them "
            f"by label, pass {argument}.loc[{name}.index]. To pair them by position, "
            f"pass {argument}.to_numpy()."
        )
