"""The distribution of the residuals, from which bandwidths are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from .._kernels import kernels
from .._rows.block import Block, join
from .._rows.matrix import Array
from .._rows.passes import Pass
from .._rows.rows import Rows
from .fitted import Fitted, Units

# Beyond so many rows, or values for all quantiles, rows are thinned at random. That
# changes a bandwidth by about a thousandth.
_MAX_ROWS, _MAX_VALUES = 2_000_000, 20_000_000
# Ties are heavy if the fit passes through more than 3 * rank + 10 observations.
_TIES_PER_COEFFICIENT, _FEW_TIES = 3, 10


@dataclass(frozen=True)
class Residuals:
    """One fit's residuals, each standing for `counts` of the `n_obs` observations."""

    values: Array
    counts: Array
    n_obs: float
    n_zeros: float  # observations that the fit passes through, in all the data
    on_fit: Block  # their rows, or with heavy ties only some

    def has_heavy_ties(self, rank: int) -> bool:
        return self.n_zeros > _TIES_PER_COEFFICIENT * rank + _FEW_TIES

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
    totals, parts, on_fit = zip(*found, strict=True)
    (n_obs, *n_zeros), table = np.sum(totals, axis=0), np.concatenate(parts, axis=1)
    counts, weight, y, *values = table
    counts = counts * (n_obs / counts.sum()) if share < 1 else counts
    each = zip(values, n_zeros, zip(*on_fit, strict=True), strict=True)
    residuals = [
        Residuals(r, counts, float(n_obs), float(k), join(b)) for r, k, b in each
    ]
    return Collected(residuals, y, weight)


def _visit(
    fits: Sequence[Fitted], units: Units, share: float, block: Block
) -> tuple[tuple[Array, Array, list[Block]], ...]:
    counts, weight = units.counts(block), block.weight
    is_kept = is_counted = counts > 0
    totals, whole_counts, on_fit = [counts.sum()], counts, []
    if share < 1:  # rows that stand for many observations are kept more often
        chance = np.minimum(share * np.maximum(weight, 1.0), 1.0)
        is_kept = is_counted & (kernels.row_uniform(0, block.index) < chance)
        counts, weight = counts / chance, weight / chance
    kept = slice(None) if is_kept.all() else is_kept
    table = [counts[kept], weight[kept], block.y[kept, 0]]
    for fit in fits:
        residual = fit.residual(block)
        zeros = np.flatnonzero(is_counted & (residual == 0))
        totals.append(whole_counts[zeros].sum())
        on_fit.append(block.take(zeros[: len(fit.coef)]))
        table.append(residual[kept])
    return ((np.array(totals), np.array(table), on_fit),)
