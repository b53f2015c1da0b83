"""What the kernels take.

A matrix is given as `Parts`: arrays, CSR arrays or `Columns`, side by side. Sparse parts
must be well formed, which is checked once, when the caller's input is read.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array, a scipy.sparse.csr_array or Columns
Parts: TypeAlias = Sequence[Matrix]
# The offset and the slopes of ``offset + X @ slopes``, with one or more columns.
Projection: TypeAlias = tuple[Array | float, Array]


class Columns:
    """A table's separate columns, each of its own type, or anything that gives one."""

    def __init__(self, columns: Sequence[Array]) -> None:
        self.columns = columns
        self.shape = (len(columns[0]), len(columns))

    def __getitem__(self, rows: slice | Array) -> "Columns":
        return Columns([column[rows] for column in self.columns])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array([np.asarray(c) for c in self.columns], dtype=np.float64).T


class LossShape(Protocol):
    """``abs(r)**p / p``; for p = 1, times `above` where r >= 0 and `below` elsewhere."""

    @property
    def p(self) -> float: ...

    @property
    def above(self) -> Any: ...

    @property
    def below(self) -> Any: ...


class Response(NamedTuple):
    """A block's target and weights as stored, and how to standardise them.

    The *free* rows are those outside the `working_set` whose standardised weight is at
    least `least_weight`.
    """

    y: Array
    y_centre: float
    y_scale: float
    weight: Array | None
    weight_scale: float
    least_weight: float
    first: int  # the first row's index in the whole data, which keys the draws
    working_set: Array  # sorted positions within the block


class Point(NamedTuple):
    """Residuals ``y - offset - X @ slopes``, each moved at random by up to `dither`."""

    offset: float
    slopes: Array
    dither: float
    seed: int


class ScreeningRule(NamedTuple):
    """Row x has the bandwidth ``hypot(norm(offset + x @ slopes), least_bandwidth)``."""

    projection: Projection | None
    least_bandwidth: float
    tail: float
    seed: int
    is_smoothed: bool = False  # whether the ℓ1 kink is rounded off over the bandwidth
    side_factors: tuple[float, float] = (1.0, 1.0)  # on scores below and above the fit
