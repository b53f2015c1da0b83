"""Turn cluster labels of any kind into numbers."""

from typing import Any

import numpy as np

from ..._rows.matrix import Array
from ..._rows.rows import Storage
from .arrays import require_same_length
from .kinds import has_index, is_dask
from .pairing import computed_beside, is_reordered


def cluster_numbers(labels: Any, X: Any, storage: Storage) -> Array:
    """Return a number for each row, counting the clusters as they first appear."""
    if storage.is_shuffled:
        raise ValueError(
            "Cluster labels go with the rows' positions, and this Dask input has no "
            "fixed order. Call persist() on the table, and take X, y and clusters from "
            "the result."
        )
    if is_dask(X) or is_dask(labels):
        labels = computed_beside(X, labels, "clusters")
    values = (
        np.asarray(labels, object)
        if isinstance(labels, list | tuple)
        else np.asarray(labels)
    )
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            "clusters must have one label for each row, and has the shape "
            f"{values.shape}. Clustering in two ways at once is not supported."
        )
    require_same_length(storage.shape[0], clusters=len(values))
    if values.dtype.kind == "O":
        numbers: dict[Any, int] = {}
        found = np.array([numbers.setdefault(label, len(numbers)) for label in values])
        has_missing = any(map(_is_missing, numbers))
    else:
        has_missing = bool((values != values).any())
        _, first, found = np.unique(values, return_index=True, return_inverse=True)
        found = np.argsort(np.argsort(first))[found]
    if has_missing:
        raise ValueError(
            "clusters has missing labels (None, NaN or NA). Drop those rows from the fit "
            "too, or give each a cluster of its own."
        )
    return found.astype(np.int64)


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True


def require_same_order(labels: Any, X: Any, y: Any) -> None:
    """Pairing by label and by position would differ, and either may have been meant."""
    name, rows = ("X", X) if has_index(X) else ("y", y)
    if is_reordered(rows, labels):
        raise ValueError(
            f"The index of clusters is that of {name} in another order. To pair them by "
            f"label, pass clusters.loc[{name}.index]. To pair them by position, pass "
            "clusters.to_numpy()."
        )
