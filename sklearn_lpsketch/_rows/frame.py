"""How stored rows are turned, block by block, into the matrix that is worked on."""

from dataclasses import dataclass, replace

import numpy as np

from .matrix import Array, Matrix, scale_columns, stack_columns


@dataclass(frozen=True)
class Coordinates:
    """A change of variables T, such that the columns of ``A @ T`` are independent.

    Most columns are only rescaled, so that sparse rows stay sparse. The last ones are
    the combinations ``A @ mixed``, in place of columns that nearly depend on others.
    """

    kept: Array
    scale: Array
    mixed: Array
    cancellation: Array  # how much larger a new column's terms are than their sum

    @property
    def rank(self) -> int:
        return len(self.cancellation)

    @property
    def needs_applying(self) -> bool:
        """Whether squares of the untransformed columns would cancel or overflow."""
        return bool(self.mixed.size or np.any(np.abs(np.log10(self.scale)) > 100))

    def magnitude(self) -> "Coordinates":
        """Return ``abs(T)``."""
        return replace(self, mixed=np.abs(self.mixed))

    def expand(self, coef: Array) -> Array:
        """Return ``T @ coef``."""
        split = len(self.kept)
        full = self.mixed @ coef[split:]
        full[self.kept] += (coef[:split].T * self.scale).T
        return full

    def invert(self, full: Array) -> Array:
        """Return ``inv(T) @ full``, for a T that drops no column."""
        others = np.setdiff1d(np.arange(len(full)), self.kept)
        mixed = np.linalg.solve(self.mixed[others], full[others])
        return np.r_[(full - self.mixed @ mixed)[self.kept] / self.scale, mixed]

    def contract(self, vector: Array) -> Array:
        """Return ``T.T @ vector``."""
        return np.concatenate([vector[self.kept] * self.scale, vector @ self.mixed])

    def apply(self, matrix: Matrix) -> Matrix:
        """Return ``matrix @ T``."""
        if len(self.kept) == matrix.shape[1]:
            return scale_columns(matrix, self.scale)
        plain = scale_columns(matrix[:, self.kept], self.scale)
        if not self.mixed.size:
            return plain
        return stack_columns([plain, matrix @ self.mixed])


@dataclass(frozen=True)
class Frame:
    """The working matrix is ``[1, [X, y] - centre] @ T``; each part is optional.

    Targets become ``(y - y_centre) / y_scale`` and weights ``weight / weight_scale``,
    or zero if that is below `least_weight`.
    """

    intercept: bool = False
    y_in_span: bool = False
    centre: Array | None = None
    y_centre: Array | float = 0.0
    y_scale: Array | float = 1.0
    weight_scale: float = 1.0
    least_weight: float = 0.0
    coordinates: Coordinates | None = None
