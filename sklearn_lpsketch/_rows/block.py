"""A block of rows: what a pass sees, and what sampling collects."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Parts, Response
from .frame import Frame
from .matrix import (
    NO_ROWS,
    Array,
    Matrix,
    as_float64,
    chunks,
    row_range,
    scale_columns,
    stack_columns,
    stack_rows,
    take_rows,
    transpose,
    with_ones,
)
from .sparse_gram import Gram, rescaled, restricted, structured_gram
from .threads import Crew


@dataclass(frozen=True)
class Block:
    """Stored rows, seen through a `Frame` as rows of the working matrix A.

    Kernels read the stored rows in place, as `parts`. `lift` and `lower` translate
    between the columns of ``[1, parts]`` and those of A.
    """

    stored_X: Matrix
    stored_y: Array  # one column per target, possibly none
    stored_weight: Array | None
    position: int | Array  # the first row's index, or every row's in a gathered block
    frame: Frame
    # The block that this one is a view of, if it outlasts the pass. `replace` forgets it.
    whole: "Block | None" = field(default=None, init=False, repr=False)
    _cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.stored_y)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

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
        """The stored columns as a float64 array or CSR array."""
        return as_float64(self.stored_X)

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
        return values * (weight if power == 1 else weight**power)

    def response(self, target: int | None, working_set: Array = NO_ROWS) -> Response:
        """Describe one target and the weights to a kernel. `working_set` is sorted."""
        frame = self.frame
        return Response(
            np.empty(len(self)) if target is None else self.stored_y[:, target],
            *((0.0, 1.0) if target is None else frame.y_units(target)),
            self.stored_weight,
            frame.weight_scale,
            frame.least_weight,
            self.start,
            self.locate(working_set),
        )

    @property
    def stored_parts(self) -> Parts:
        """The columns that T acts on, apart from the intercept's."""
        return [self.stored_X, self.y] if self.frame.y_in_span else [self.stored_X]

    @property
    def parts(self) -> Parts:
        """The stored parts, followed by the mixed columns if T has any."""
        if "parts" not in self._cache:
            self._cache["parts"] = self._make_parts()
        return self._cache["parts"]

    def _make_parts(self) -> Parts:
        coordinates, parts = self.frame.coordinates, self.stored_parts
        if coordinates is None:
            return parts
        mixed = [self.accurate_dot(coordinates.mixed)] if coordinates.mixed.size else []
        if coordinates.is_extreme:
            scale = np.ones(
                coordinates.width
            )  # the others keep their units, for their correlations
            scale[coordinates.kept] = coordinates.scale
            whole = stack_columns([as_float64(part) for part in parts])
            parts = [scale_columns(whole, scale[int(self.frame.intercept) :])]
        return [*parts, *mixed]

    def _layout(self) -> tuple[Array, Array, int]:
        """Return where A's columns are in ``[1, parts]``, their scales and its width."""
        if "layout" not in self._cache:
            coordinates, first = self.frame.coordinates, int(not self.frame.intercept)
            width = 1 + sum(part.shape[1] for part in self.stored_parts)
            if coordinates is None:
                columns, scale = np.arange(first, width), np.ones(width - first)
            else:
                columns, scale = coordinates.kept + first, coordinates.scale
                if coordinates.is_extreme:  # `parts` has done the scaling
                    scale = np.where(columns == 0, scale, 1.0)
                if count := coordinates.mixed.shape[1]:
                    columns = np.concatenate([columns, np.arange(width, width + count)])
                    scale, width = np.concatenate([scale, np.ones(count)]), width + count
            self._cache["layout"] = columns, scale, width
        return self._cache["layout"]

    def lift(self, coef: Array) -> tuple[Any, Array]:
        """Return the offset and slopes with ``offset + parts @ slopes == A @ coef``."""
        columns, scale, width = self._layout()
        full = np.zeros((width, *coef.shape[1:]))
        full[columns] = (coef.T * scale).T
        return full[0], full[1:]

    def lower(self, sums: Array) -> Array:
        """Turn ``[1, parts].T @ u`` into ``A.T @ u``."""
        columns, scale, _ = self._layout()
        return (sums[columns].T * scale).T

    def accurate_dot(self, coef: Array, addend: Array | None = None) -> Array:
        """Return ``addend + [1, X, y] @ coef``, without T, in twice the precision."""
        first = int(self.frame.intercept)
        offsets = coef[0] if first else np.zeros(coef.shape[1])
        return kernels.multiply_accurately(
            self.stored_parts, offsets, coef[first:], addend
        )

    def dot(self, coef: Array) -> Array:
        """Return ``A @ coef``."""
        offset, slopes = self.lift(coef)
        if coef.ndim == 1:
            return kernels.multiply(self.parts, slopes, offset)
        result = np.empty((len(self), coef.shape[1]))
        for rows in chunks(len(self), self.stored_X.shape[1], least=4096):
            parts = [as_float64(row_range(X, rows.start, rows.stop)) for X in self.parts]
            result[rows] = stack_columns(parts) @ slopes + offset
        return result

    def transposed_dot(self, values: Array) -> Array:
        """Return ``A.T @ values``."""
        if values.ndim == 1:
            sums = [kernels.multiply_transposed(self.parts, values)]
        else:
            sums = [transpose(as_float64(part)) @ values for part in self.parts]
        return self.lower(np.concatenate([[np.ones(len(values)) @ values], *sums]))

    def squared_norms(self, projection: Array) -> Array:
        """Return the squared length of each row of ``A @ projection``."""
        return kernels.squared_norms(self.parts, self.lift(projection))

    def gram(
        self, weight: Array, rows: Array | None = None, crew: Crew | None = None
    ) -> Gram:
        """Return ``B.T @ diag(weight) @ B``, where B is A or some of its rows."""
        if len(self.parts) > 1:
            matrix = (self if rows is None else self.take(rows)).matrix()
            return structured_gram(
                matrix, self.frame.working_ordering(), weight, crew=crew
            )
        columns, scale, width = self._layout()
        ordering = self.frame.ordering and self.frame.ordering.with_intercept
        total = structured_gram(self.parts[0], ordering, weight, rows, True, crew)
        return rescaled(
            restricted(total, columns) if len(columns) < width else total, scale
        )

    def matrix(self) -> Matrix:
        """Return these rows of A."""
        matrix = stack_columns([as_float64(part) for part in self.stored_parts])
        if self.frame.intercept:
            matrix = with_ones(matrix)
        if self.frame.coordinates is None:
            return matrix
        return self.frame.coordinates.apply(matrix, may_overwrite=self.frame.intercept)

    def locate(self, index: Array) -> Array:
        """Return where in this block the rows with these sorted indices are."""
        first, last = index.searchsorted((self.start, self.start + len(self)))
        return index[first:last] - self.start

    def take(self, rows: Array, crew: Crew | None = None) -> "Block":
        """Gather a copy of some rows, in float64."""
        weight = None if self.stored_weight is None else self.stored_weight[rows]
        position = self.position
        index = position[rows] if isinstance(position, np.ndarray) else rows + position
        y = self.stored_y.take(rows, axis=0)
        return Block(take_rows(self.stored_X, rows, crew), y, weight, index, self.frame)

    def view(self, start: int, stop: int, stays: bool) -> "Block":
        """Return consecutive rows without a copy. If this block `stays`, they know it."""
        weight = None if self.stored_weight is None else self.stored_weight[start:stop]
        X, y = row_range(self.stored_X, start, stop), self.stored_y[start:stop]
        view = Block(X, y, weight, self.start + start, self.frame)
        object.__setattr__(view, "whole", self if stays else None)
        return view

    def seen_through(self, frame: Frame) -> "Block":
        if frame is self.frame:
            return self
        return Block(
            self.stored_X, self.stored_y, self.stored_weight, self.position, frame
        )


def join(blocks: Sequence[Block]) -> Block:
    """Stack gathered blocks."""
    if len(blocks) == 1:
        return blocks[0]
    weights = [b.stored_weight for b in blocks if b.stored_weight is not None]
    return Block(
        stack_rows([block.stored_X for block in blocks]),
        np.concatenate([block.stored_y for block in blocks]),
        np.concatenate(weights) if weights else None,
        np.concatenate([block.index for block in blocks]),
        blocks[0].frame,
    )
