"""Read the labels of groups, which may be several columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._kernels.arguments import Array
from ..inputs.arrays import require_same_length
from ..inputs.clusters import require_same_order
from ..inputs.kinds import is_dask, is_instance, is_table
from ..inputs.labels import has_missing, numbered_together
from ..inputs.pairing import computed_beside


@dataclass(frozen=True)
class Groups:
    """The labels' columns, and each one's name or None."""

    columns: list[Array]
    names: list[Any]

    @classmethod
    def of(cls, groups: Any, X: Any, y: Any, n_rows: int) -> "Groups":
        require_same_order(groups, X, y, "groups")
        if is_dask(groups):
            groups = computed_beside(X, groups, "groups")
        if is_instance(groups, "pandas", "MultiIndex"):
            groups = groups.to_frame(index=False)
        if is_instance(groups, "pandas", "DataFrame"):
            parts = [groups.iloc[:, k] for k in range(groups.shape[1])]
        elif is_table(groups):
            parts = groups.get_columns()
        elif (
            isinstance(groups, list | tuple)
            and groups
            and hasattr(groups[0], "__array__")
            and np.shape(groups[0]) == (n_rows,)
        ):
            parts = list(groups)
        else:
            is_listed = isinstance(groups, list | tuple)
            array = np.asarray(groups, object if is_listed else None)
            parts = list(array.T) if array.ndim == 2 else [array if is_listed else groups]
        columns = [np.asarray(part) for part in parts]
        if not columns or any(column.ndim != 1 for column in columns):
            raise ValueError(
                "groups must have a label for each row, in one column or more."
            )
        for column in columns:
            require_same_length(n_rows, groups=len(column))
        return cls(columns, [getattr(part, "name", None) for part in parts])

    def numbered(self) -> tuple[list[Array], Array]:
        """Return the columns of the distinct labels, in order, and each row's number."""
        labels, numbers = numbered_together(self.columns)
        if any(map(has_missing, labels)):
            raise ValueError(
                "groups has missing labels (None, NaN or NA). Drop those rows, or give "
                "them a label."
            )
        return labels, numbers
