"""How stored rows are turned, block by block, into the matrix that is worked on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._kernels import kernels
from .matrix import Array, Matrix, is_sparse, scale_columns, stack_columns
from .ordering import Ordering

# Columns whose scale is beyond this, either way, cannot be squared as they are stored.
_SQUARABLE = 1e100
_NEARLY_NULL = 1e12


@dataclass(frozen=True)
class Coordinates:
    """A change of variables T, such that the columns of ``A @ T`` are well separated.

    The `kept` columns are only multiplied by powers of two, so sparse rows stay sparse.
    After them come the combinations ``A @ mixed``, in place of columns that nearly
    depend on others. Those are computed in twice the precision, so that they keep their
    digits however much their terms cancel.
    """

    kept: Array
    scale: Array
    mixed: Array
    cancellation: Array  # how much larger each combination's terms are than their sum

    @property
    def width(self) -> int:
        return len(self.mixed)

    @property
    def rank(self) -> int:
        return len(self.kept) + self.mixed.shape[1]

    @property
    def is_nearly_null(self) -> Array:
        """Which combinations are within some thousands of roundings of zero."""
        return self.cancellation > _NEARLY_NULL

    @cached_property
    def is_extreme(self) -> bool:
        scale = self.scale[self.scale > 0]
        return bool(((scale > _SQUARABLE) | (scale < 1 / _SQUARABLE)).any())

    def ignoring(self, columns: Array) -> "Coordinates":
        """Return T with these rows set to zero, which reads those columns of A as 0."""
        if not len(columns):
            return self
        is_read = np.ones(self.width)
        is_read[columns] = 0.0
        return replace(
            self,
            scale=self.scale * is_read[self.kept],
            mixed=self.mixed * is_read[:, None],
        )

    def plain_among(self, mask: Array) -> Array:
        """Return which columns of ``A @ T`` are multiples of the masked columns of A."""
        return np.concatenate([mask[self.kept], np.zeros(self.mixed.shape[1], bool)])

    def expand(self, coef: Array) -> Array:
        """Return ``T @ coef``."""
        split = len(self.kept)
        full = self.mixed @ coef[split:]
        full[self.kept] += (coef[:split].T * self.scale).T
        return full

    def apply(self, matrix: Matrix, may_overwrite: bool = False) -> Matrix:
        """Return ``matrix @ T``."""
        is_whole = len(self.kept) == self.width
        if is_whole and may_overwrite and not is_sparse(matrix):
            matrix *= self.scale
            return matrix
        plain = scale_columns(matrix if is_whole else matrix[:, self.kept], self.scale)
        if not self.mixed.size:
            return plain
        offsets = np.zeros(self.mixed.shape[1])
        mixed = kernels.multiply_accurately([matrix], offsets, self.mixed)
        return stack_columns([plain, mixed])


@dataclass(frozen=True)
class Frame:
    """The working matrix is ``A = [1, X, y] @ T``; the 1, y and T are each optional.

    Targets become ``(y - y_centre) / y_scale`` and weights ``weight / weight_scale``,
    or zero if that is below `least_weight`. Both scales are powers of two.
    """

    intercept: bool = False
    y_in_span: bool = False
    y_centre: Array | float = 0.0
    y_scale: Array | float = 1.0
    weight_scale: float = 1.0
    least_weight: float = 0.0
    coordinates: Coordinates | None = None
    ordering: Ordering | None = None  # of the columns of X, if they are many and sparse

    def working_ordering(self) -> Ordering | None:
        """Return the ordering of the columns of A, which must not have y among them."""
        if self.ordering is None:
            return None
        own = self.ordering.with_intercept if self.intercept else self.ordering
        if self.coordinates is None:
            return own
        return own[self.coordinates.kept].between(0, self.coordinates.mixed.shape[1])

    def y_units(self, target: int) -> tuple[float, float]:
        """Return the centre and the scale of one target."""
        if isinstance(self.y_centre, np.ndarray) and isinstance(self.y_scale, np.ndarray):
            return float(self.y_centre[target]), float(self.y_scale[target])
        return 0.0, 1.0
