"""A block of rows: what a pass sees, and what sampling collects."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from .frame import Frame
from .gram import gram
from .matrix import (
    Array,
    Matrix,
    absolute,
    chunks,
    compressed,
    is_sparse,
    row_range,
    scale_columns,
    squared_row_norms,
    stack_columns,
    stack_rows,
    take_rows,
    transpose,
)


@dataclass(frozen=True)
class Block:
    """Stored rows, seen through a `Frame` as rows of the working matrix A.

    Conversions happen on first use, so taking a few rows does not touch the others.
    """

    stored_X: Matrix
    stored_y: Array  # one column per target, possibly none
    stored_weight: Array | None
    position: int | Array  # the first row's index, or every row's in a gathered block
    frame: Frame
    _cache: dict[str, Matrix] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.stored_y)

    @property
    def start(self) -> int:
        return int(self.position)

    @property
    def index(self) -> Array:
        if isinstance(self.position, np.ndarray):
            return self.position
        return np.arange(self.position, self.position + len(self))

    @property
    def X(self) -> Matrix:
        """The centred columns in float64, without the intercept."""
        if "X" not in self._cache:
            self._cache["X"] = self._convert(self.stored_X, slice(None))
        return self._cache["X"]

    def pieces(self, n_products: int = 1) -> Iterator[tuple[slice, Matrix]]:
        """Yield ranges of `X` that fit in cache, with so many products for each row."""
        n_rows, width = self.stored_X.shape
        if is_sparse(self.stored_X):
            for part in chunks(n_rows, n_products, least=16384):
                yield part, row_range(self.X, part.start, part.stop)
            return
        # Stacking a table's columns takes a call for each, so it is done in larger parts.
        least = 64 if isinstance(self.stored_X, np.ndarray) else 8192
        for part in chunks(n_rows, width + n_products, least):
            yield part, self._convert(self.stored_X[part], part)

    def _convert(self, stored: Matrix, part: slice) -> Matrix:
        X, frame = _as_float64(stored), self.frame
        if frame.centre is not None:
            X = _subtract_centre(X, frame.centre)
        if frame.y_in_span:
            X = stack_columns([X, (self.stored_y[part] - frame.y_centre) / frame.y_scale])
        return X

    @property
    def y(self) -> Array:
        return (self.stored_y - self.frame.y_centre) / self.frame.y_scale

    @property
    def weight(self) -> Array:
        return self.weigh(np.ones(len(self)))

    def weigh(self, values: Array, power: float = 1.0) -> Array:
        """Multiply by ``weight**power``; without weights, return `values` itself."""
        if self.stored_weight is None:
            return values
        weight = self.stored_weight / self.frame.weight_scale
        weight *= weight >= self.frame.least_weight
        return values * weight**power

    def target(self, number: int) -> Array:
        """Return a copy of one column of `y`."""
        y = self.stored_y[:, number] - np.take(self.frame.y_centre, number, mode="clip")
        y *= 1 / np.take(self.frame.y_scale, number, mode="clip")
        return y

    def dot(self, coef: Array) -> Array:
        """Return ``A @ coef``."""
        offset, slopes = self.expand(coef)
        product = np.concatenate([rows @ slopes for _, rows in self.pieces()])
        if offset is not None:
            product += offset
        return product

    def align(self, projection: Array) -> tuple[Array, float]:
        """Reflect a projection so that the intercept adds to its first column alone."""
        offset, right = self.expand(projection)
        if offset is None or not offset.any():
            return right, 0.0
        mirror, length = offset.copy(), math.copysign(math.hypot(*offset), offset[0])
        mirror[0] += length
        return right - np.outer(right @ mirror, mirror / length / mirror[0]), -length

    def expand(self, coef: Array) -> tuple[Array | None, Array]:
        """Return the intercept's coefficients, if there is one, and those of `X`."""
        if self.frame.coordinates is not None:
            coef = self.frame.coordinates.expand(coef)
        return (coef[0], coef[1:]) if self.frame.intercept else (None, coef)

    def contract(self, total: float, product: Array) -> Array:
        """Return ``A.T @ u`` from the sum of u and ``X.T @ u``."""
        if self.frame.intercept:
            product = np.concatenate([[total], product])
        if self.frame.coordinates is not None:
            product = self.frame.coordinates.contract(product)
        return product

    def magnitude_dot(self, sizes: Array) -> Array:
        """Return a bound on ``abs(A) @ sizes``."""
        if self.frame.coordinates is not None:
            sizes = self.frame.coordinates.magnitude().expand(sizes)
        if not self.frame.intercept:
            return absolute(self.X) @ sizes
        return absolute(self.X) @ sizes[1:] + sizes[0]

    def transposed_dot(self, values: Array) -> Array:
        """Return ``A.T @ values``."""
        return self.contract(values.sum(), transpose(self.X) @ values)

    def squared_norms(self, projection: Array) -> Array:
        """Return the squared length of each row of ``A @ projection``."""
        right, offset = self.align(projection)
        pieces = self.pieces(right.shape[1])
        return np.concatenate([squared_row_norms(X, right, offset) for _, X in pieces])

    def gram(self, weight: Array | None) -> Array:
        """Return ``A.T @ diag(weight) @ A``."""
        coordinates = self.frame.coordinates
        if coordinates is None or coordinates.needs_applying:
            return gram(self.matrix(), weight)
        total = gram(self.X, weight)
        if self.frame.intercept:
            ones = np.ones(len(self)) if weight is None else weight
            sums = (transpose(self.X) @ ones)[None, :]
            total = np.block([[ones.sum(), sums], [sums.T, total]])
        kept = np.ix_(coordinates.kept, coordinates.kept)
        return scale_columns(total[kept], coordinates.scale) * coordinates.scale[:, None]

    def matrix(self) -> Matrix:
        """Return these rows of A."""
        matrix = self.X
        if self.frame.intercept:
            matrix = stack_columns([np.ones((len(self), 1)), matrix])
        if self.frame.coordinates is not None:
            matrix = self.frame.coordinates.apply(matrix)
        return matrix

    def locate(self, index: Array) -> Array:
        """Return where in this block the rows with these sorted indices are."""
        first, last = np.searchsorted(index, (self.start, self.start + len(self)))
        return index[first:last] - self.start

    def take(self, rows: Array) -> "Block":
        """Gather a copy of some rows."""
        weight = None if self.stored_weight is None else self.stored_weight[rows]
        position = self.position
        index = position[rows] if isinstance(position, np.ndarray) else rows + position
        return Block(
            take_rows(self.stored_X, rows), self.stored_y[rows], weight, index, self.frame
        )


def join(blocks: Sequence[Block]) -> Block:
    """Stack gathered blocks."""
    weights = [b.stored_weight for b in blocks if b.stored_weight is not None]
    return replace(
        blocks[0],
        stored_X=stack_rows([block.stored_X for block in blocks]),
        stored_y=np.concatenate([block.stored_y for block in blocks]),
        stored_weight=np.concatenate(weights) if weights else None,
        position=np.concatenate([block.index for block in blocks]),
    )


def _as_float64(X: Matrix) -> Matrix:
    if is_sparse(X):
        data = X.data.astype(np.float64, copy=False)
        return compressed(sp.csr_array, data, X.indices, X.indptr, X.shape)
    X = np.asarray(X, dtype=np.float64)
    usable_by_blas = X.flags.aligned and X.itemsize in X.strides and min(X.strides) > 0
    return X if usable_by_blas else X.copy()


def _subtract_centre(X: Matrix, centre: Array) -> Matrix:
    if not is_sparse(X):
        return X - centre
    ones = sp.csr_array(np.ones((X.shape[0], 1)))
    return X - ones @ sp.csr_array(centre[None, :])
