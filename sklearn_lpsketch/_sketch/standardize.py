"""Look at a few rows to choose centres and scales that keep the arithmetic accurate."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._rows.block import Block, join
from .._rows.frame import Coordinates
from .._rows.matrix import Array, power_of_two, to_dense
from .._rows.passes import Pass
from .._rows.rows import Rows
from .finite import require_finite
from .sampling import Sample

_PROBE_ROWS = 256
# Centring costs a copy of each block, so it waits until an offset costs four digits.
_LARGE_OFFSET = 1e4
# Weights below this share of the mean count as zero. That keeps every bound true, moves
# the objective by far less than rounding, and keeps their squares from underflowing.
_NEGLIGIBLE_WEIGHT = 1e-30


@dataclass(frozen=True)
class Overview:
    """Standardised rows, a few evenly spaced ones, and the sum of their weights."""

    rows: Rows
    probe: Block
    total_weight: float

    def rough_sample(self) -> Sample:
        """Return the probe as a sample, which is good enough to measure scales."""
        inflation = self.total_weight / self.probe.weight.sum()
        return Sample(self.probe, np.full(len(self.probe), inflation))

    def using(self, coordinates: Coordinates) -> "Overview":
        return self.reframe(coordinates=coordinates)

    def reframe(self, **changes: Any) -> "Overview":
        rows = self.rows.reframe(**changes)
        return replace(self, rows=rows, probe=replace(self.probe, frame=rows.frame))


class _Glance(NamedTuple):
    spaced: tuple[Block, ...]
    heaviest: Block
    greatest_weight: float
    total_weight: float


def glance(rows: Rows) -> Overview:
    """Return an overview of the rows as they are."""
    stride = max(len(rows) // _PROBE_ROWS, 1)
    seen = rows.run(Pass("overview", partial(_glance, stride), _merge, 2**26))
    if seen.greatest_weight == 0:
        raise ValueError("sample_weight is zero for every row: some must be non-zero.")
    probe = join(seen.spaced)
    if not np.any(probe.weight > 2 * _NEGLIGIBLE_WEIGHT * seen.greatest_weight):
        probe = seen.heaviest
    require_finite(rows, probe.X, seen.total_weight)
    return Overview(rows, probe, seen.total_weight)


def standardize(rows: Rows) -> Overview:
    """Give `rows` a frame in which targets and weights are of order one."""
    overview = glance(rows)
    probe = overview.probe
    weight_scale = float(power_of_two(overview.total_weight / len(rows)))
    y_centre = _median(probe.y) * rows.frame.intercept
    return replace(overview, total_weight=overview.total_weight / weight_scale).reframe(
        centre=_large_offsets(probe) if rows.frame.intercept else None,
        y_centre=y_centre,
        y_scale=np.array([_typical_size(column) for column in (probe.y - y_centre).T]),
        weight_scale=weight_scale,
        least_weight=_NEGLIGIBLE_WEIGHT,
    )


def _glance(stride: int, block: Block) -> _Glance:
    spaced = np.arange(-block.start % stride, len(block), stride)
    weight = block.stored_weight
    if weight is None:
        first = block.take(spaced)
        return _Glance((first,), first, 1.0, len(block))
    heaviest = np.array([weight.argmax()])
    return _Glance(
        (block.take(spaced[weight[spaced] > 0]),),
        block.take(heaviest),
        float(weight[heaviest[0]]),
        float(weight.sum()),
    )


def _merge(left: _Glance, right: _Glance) -> _Glance:
    heavier = max(left, right, key=lambda seen: seen.greatest_weight)
    return heavier._replace(
        spaced=left.spaced + right.spaced,
        total_weight=left.total_weight + right.total_weight,
    )


def _median(values: Array) -> Array:
    """Return each column's middle entry, so that subtracting it keeps ties exact."""
    return np.sort(values, axis=0)[len(values) // 2]


def _large_offsets(probe: Block) -> Array | None:
    X = to_dense(probe.X)[:, : probe.stored_X.shape[1]]
    centre = _median(X)
    spread = np.abs(X - centre).mean(axis=0)
    # A column that looks constant may be the dummy of a common category: not worth it.
    spread[spread == 0] = 1.0
    is_offset = np.abs(centre) > _LARGE_OFFSET * spread
    return centre * is_offset if is_offset.any() else None


def _typical_size(values: Array) -> float:
    sizes = np.abs(values[values != 0])
    return float(power_of_two(_median(sizes))) if len(sizes) else 1.0
