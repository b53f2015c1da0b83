"""The distribution of the residuals, from which bandwidths are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from .._kernels import kernels
from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._rows.rows import Rows
from .fitted import Fitted, Units

# Beyond so many rows, or values for all quantiles, rows are thinned at random. That
# changes a bandwidth by about a thousandth.
_MAX_ROWS, _MAX_VALUES = 2_000_000, 20_000_000


@dataclass(frozen=True)
class Residuals:
    """One fit's residuals, each standing for `counts` of the `n_obs` observations."""

    values: Array
    counts: Array
    n_obs: float
    n_zeros: int  # rows that the fit passes through, in all the data

    def quantiles(self, values: Array, levels: Sequence[float]) -> Array:
        """Return ``numpy.quantile`` of the values, as if repeated by their counts."""
        if (self.counts == self.counts[0]).all() and self.counts[0] == 1:
            return np.quantile(values, levels)
        order = np.argsort(values)
        ends = np.cumsum(self.counts[order])
        places = (ends[-1] - 1) * np.array(levels)
        below, above = (
            values[order].take(
                ends.searchsorted(np.floor(places) + k, "right"), mode="clip"
            )
            for k in (0, 1)
        )
        return below + (places - np.floor(places)) * (above - below)

    def standard_deviation(self) -> float:
        total = self.counts.sum()
        centred = self.values - self.counts @ self.values / total
        return float(np.sqrt(self.counts @ centred**2 / max(total - 1, 1.0)))


@dataclass(frozen=True)
class Collected:
    """Every fit's residuals, with the same rows' standardised targets and weights."""

    residuals: Sequence[Residuals]
    y: Array
    weight: Array


def collect_residuals(rows: Rows, fits: Sequence[Fitted], units: Units) -> Collected:
    """Make one pass."""
    share = min(_MAX_ROWS, _MAX_VALUES / len(fits)) / len(rows)
    found = rows.run(Pass("residuals", partial(_visit, fits, units, share), add))
    totals, parts = zip(*found, strict=True)
    (n_obs, *n_zeros), table = np.sum(totals, axis=0), np.concatenate(parts, axis=1)
    counts, weight, y, *values = table
    counts = counts * (n_obs / counts.sum()) if share < 1 else counts
    pairs = zip(values, n_zeros, strict=True)
    return Collected(
        [Residuals(r, counts, float(n_obs), int(k)) for r, k in pairs], y, weight
    )


def _visit(
    fits: Sequence[Fitted], units: Units, share: float, block: Block
) -> tuple[tuple[Array, Array], ...]:
    counts, weight = units.counts(block), block.weight
    is_kept = is_counted = counts > 0
    totals = [counts.sum()]
    if share < 1:  # rows that stand for many observations are kept more often
        chance = np.minimum(share * np.maximum(weight, 1.0), 1.0)
        is_kept = is_counted & (kernels.row_uniform(0, block.index) < chance)
        counts, weight = counts / chance, weight / chance
    kept = slice(None) if is_kept.all() else is_kept
    table = [counts[kept], weight[kept], block.y[kept, 0]]
    for fit in fits:
        residual = fit.residual(block)
        totals.append(np.count_nonzero(is_counted & (residual == 0)))
        table.append(residual[kept])
    return ((np.array(totals), np.array(table)),)
