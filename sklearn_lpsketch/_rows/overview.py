"""Look at the weights and a few rows, to choose units that keep sums accurate."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .block import Block, join
from .finite import require_finite
from .matrix import Array, power_of_two
from .passes import Pass
from .rows import Rows

PROBE_ROWS = 256
# Rows lighter than this share of the mean count in the objective and nowhere else. That
# keeps every bound true, and keeps the squares of weights from underflowing.
_NEGLIGIBLE_WEIGHT = 1e-30


@dataclass(frozen=True)
class Overview:
    """Rows, a few evenly spaced ones, the sum of the weights and each target's spread.

    All are in the units of the rows' frame.
    """

    rows: Rows
    probe: Block
    total_weight: float
    spread: Array

    def reframe(self, **changes: Any) -> "Overview":
        rows = self.rows.reframe(**changes)
        probe = self.probe.seen_through(rows.frame)
        return Overview(rows, probe, self.total_weight, self.spread)


class Probe(NamedTuple):
    """What the overview pass finds in some rows."""

    spaced: tuple[Block, ...]
    heaviest: Block | None
    greatest_weight: float
    total_weight: float
    y_range: Array  # each target's least and greatest value, where the probe is constant


def take_overview(rows: Rows) -> Overview:
    """Return an overview of the rows as they are."""
    stride = max(len(rows) // PROBE_ROWS, 1)
    seen = rows.storage.first_probe or rows.run(
        Pass("overview", partial(probe_block, stride), merge_probes, 2**26)
    )
    if seen.greatest_weight == 0:
        raise ValueError("sample_weight is zero for every row: some must be non-zero.")
    probe = join(seen.spaced)
    least = 2 * _NEGLIGIBLE_WEIGHT * seen.greatest_weight
    if seen.heaviest is not None and not np.any(probe.weight > least):
        probe = seen.heaviest
    probe = probe.seen_through(rows.frame)
    require_finite(rows, probe.X, seen.total_weight)
    columns = zip(probe.stored_y.T, *seen.y_range, strict=True)
    spread = np.array([_spread(*column) for column in columns])
    return Overview(rows, probe, seen.total_weight, spread)


def standardise(rows: Rows) -> Overview:
    """Give `rows` a frame in which targets and weights are of order one."""
    overview = take_overview(rows)
    weight_scale = float(power_of_two(overview.total_weight / len(rows)))
    middle = _median(overview.probe.stored_y)
    y_centre = middle * rows.frame.intercept
    y_scale = power_of_two(np.maximum(overview.spread, np.abs(middle - y_centre)))
    total_weight, spread = overview.total_weight / weight_scale, overview.spread / y_scale
    return Overview(rows, overview.probe, total_weight, spread).reframe(
        y_centre=y_centre,
        y_scale=y_scale,
        weight_scale=weight_scale,
        least_weight=_NEGLIGIBLE_WEIGHT,
    )


def probe_block(stride: int, block: Block) -> Probe:
    """Take every row whose index is a multiple of `stride`, and sum the weights."""
    spaced = np.arange(-block.start % stride, len(block), stride)
    weight, y = block.stored_weight, block.stored_y
    heaviest, greatest, total = None, 1.0, float(len(block))
    if weight is not None:
        spaced, row = spaced[weight[spaced] > 0], weight.argmax()
        heaviest, greatest, total = block.take(np.array([row])), weight[row], weight.sum()
    probe = block.take(spaced)
    if len(probe) > 1 and (probe.stored_y != probe.stored_y[:1]).any(axis=0).all():
        y = probe.stored_y
    elif weight is not None:
        y = y[weight > 0]
    y_range = np.array([y.min(axis=0, initial=np.inf), y.max(axis=0, initial=-np.inf)])
    return Probe((probe,), heaviest, float(greatest), float(total), y_range)


def merge_probes(left: Probe, right: Probe) -> Probe:
    heavier = max(left, right, key=lambda seen: seen.greatest_weight)
    least = np.minimum(left.y_range[0], right.y_range[0])
    return heavier._replace(
        spaced=left.spaced + right.spaced,
        total_weight=left.total_weight + right.total_weight,
        y_range=np.array([least, np.maximum(left.y_range[1], right.y_range[1])]),
    )


def _median(values: Array) -> Array:
    """Return each column's middle entry, so that subtracting it keeps ties exact."""
    return np.sort(values, axis=0)[len(values) // 2]


def _spread(y: Array, least: float, greatest: float) -> float:
    """Return the median distance from the median, among the values that differ from it.

    If none in the probe do, it is the range of all rows, and failing that their value.
    """
    distances = np.abs(y - _median(y))
    distances = distances[distances > 0]
    return float(_median(distances) if len(distances) else greatest - least or abs(least))
