"""The levels of a factor, whose labels may have several columns."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._rows.matrix import Array
from ..estimators.unproved import listed
from ..inputs.labels import numbered_together, places_among, row_keys
from .columns import for_evaluation
from .parts import Use


class Levels(NamedTuple):
    columns: list[str]
    labels: list[Array]  # the distinct ones, with an array for each column
    commonest: int

    @classmethod
    def of(cls, table: Any, columns: list[str]) -> tuple["Levels", Array]:
        """Also return each row's level."""
        labels, numbers = _numbered(table, columns)
        return cls(columns, labels, int(np.bincount(numbers).argmax())), numbers

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def size(self) -> int:
        return len(self.labels[0])

    def numbers(self, table: Any) -> Array:
        """Return each row's level, with the commonest in place of an unknown one."""
        labels, numbers = _numbered(table, self.columns)
        places = places_among(self.labels, labels)
        if (is_new := places < 0).any():
            warnings.warn(
                f"{self.name!r} has levels that the fit never saw: "
                f"{listed(row_keys([column[is_new] for column in labels]))}. They are "
                f"taken as its commonest, {row_keys(self.labels)[self.commonest]!r}.",
                stacklevel=2,
            )
        return np.where(is_new, self.commonest, places)[numbers]


def _numbered(table: Any, names: list[str]) -> tuple[list[Array], Array]:
    own = for_evaluation(table, dict.fromkeys(names, Use.LABEL))
    for name in names:
        if len(names) > 1 and own[name].dtype.kind == "f":
            raise ValueError(
                f"After |, {':'.join(names)} means pairs of labels, but {name!r} has "
                "fractions. For a slope in each level, put the term before |."
            )
    columns = [own[name].astype("category").cat for name in names]
    codes, numbers = numbered_together([column.codes.to_numpy() for column in columns])
    pairs = zip(columns, codes, strict=True)
    return [column.categories.to_numpy()[used] for column, used in pairs], numbers
