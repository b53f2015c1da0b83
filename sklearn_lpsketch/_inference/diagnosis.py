"""Measure each cause of unreliable errors. `cautions.py` puts them in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._objective.loss import Loss
from .._rows.matrix import Array
from . import density, sandwich
from .covariance import Sandwiches
from .density import Density
from .fitted import Fitted, Units
from .influence import Influence, measure_influence
from .reporting import Reporting
from .residuals import Collected, Residuals
from .sandwich import Bread

# The kernel is too narrow for a row that the coefficient's error moves by so many widths.
_WIDTHS = 2.0


@dataclass(frozen=True)
class Diagnosis:
    """Arrays have each reported coefficient's worst value over the quantiles."""

    influence: Influence  # at the quantile that is nearest to the median
    shortfall: Array  # see `_kernel_shortfall`
    # How far its error moves the fit at the rows that decide it, in kernel widths.
    narrowness: Array
    bias: Array  # in standard errors
    # The error for independent rows over the two-way error, which is a difference.
    cancellation: Array
    n_tied: float  # observations that a fit with heavy ties passes through, or 0
    beyond_an_atom: float


def diagnose(
    sandwiches: Sandwiches,
    breads: Sequence[Bread],
    errors: Array,
    some: Collected,
    kernels: Sequence[Density] | None,
    units: Units,
    rank: int,
) -> Diagnosis:
    """`kernels` has the densities, if the errors are the kernel's."""
    rows, fits, reporting = sandwiches.rows, sandwiches.fits, sandwiches.reporting
    is_quantile, variance = fits[0].loss.p == 1, sandwiches.variance
    if not is_quantile:  # that variance has the residuals in it
        variance = rows.run(
            sandwich.variance_pass(replace(fits[0], loss=Loss()), units, rows)
        )
    middle = int(np.argmin([abs(fit.quantile - 0.5) for fit in fits]))
    directions = breads[middle].columns @ reporting.mapping.T
    influence = measure_influence(rows, directions, variance, units, sandwiches.ways[:2])
    shortfall = bias = np.zeros(len(reporting.columns))
    n_tied, narrowness, cancellation = 0.0, bias, bias
    moves = influence.pull / reporting.variances(
        breads[middle].columns[reporting.working]
    )
    for k, (fit, own, bread) in enumerate(zip(fits, some.residuals, breads, strict=True)):
        if own.has_heavy_ties(rank):
            n_tied = max(n_tied, own.n_zeros)
        elif kernels is not None:
            found = _kernel_shortfall(own, kernels[k], bread, reporting, errors[k])
            shortfall = np.fmax(shortfall, found)
            narrowness = np.fmax(
                narrowness, moves * errors[k] / density.kernel_width(fit, own)
            )
        if len(sandwiches.ways) > 1:
            plain = sandwich.independent_covariance([fit], [bread], sandwiches.variance)
            cancellation = np.fmax(
                cancellation, reporting.std_errors(plain)[0] / errors[k]
            )
        rates = reporting.mapping @ (2 * influence.total @ bread.columns)
        bias = np.fmax(
            bias, np.abs(_panel_bias(fit, rates, own.n_obs / rank)) / errors[k]
        )
    beyond = _share_beyond_an_atom(some) if is_quantile else 0.0
    return Diagnosis(influence, shortfall, narrowness, bias, cancellation, n_tied, beyond)


def _kernel_shortfall(
    residuals: Residuals,
    density: Density,
    bread: Bread,
    reporting: Reporting,
    error: Array,
) -> Array:
    """Return the share of each coefficient's curvature that the kernel has made up.

    The fit passes through some rows whatever the density is, and the kernel gives them
    its peak. One such row does no harm while the kernel is wide enough to see its
    neighbours.
    """
    block, directions = residuals.on_fit, bread.columns @ reporting.mapping.T
    inverse = reporting.variances(bread.columns[reporting.working])
    peak, pull = density(block, np.zeros(len(block)))[:, None], block.dot(directions)
    shares = block.weight[:, None] * peak * pull**2 / inverse
    is_narrow = np.abs(pull) / inverse * error * peak > _WIDTHS * np.sqrt(2 / np.pi)
    return (shares * is_narrow).sum(axis=0)


def _panel_bias(fit: Fitted, rates: Array, per_coefficient: float) -> Array:
    """Return roughly the bias from fitting one coefficient for every T observations.

    A sample quantile of T values estimates a level that is ``(1/2 - q) / T`` nearer to
    the median, and the coefficients change with the level at `rates`, ``2 inv(H) sum(w *
    a)``.
    """
    return (0.5 - fit.quantile) / per_coefficient * rates


def _share_beyond_an_atom(some: Collected) -> float:
    """Return how much of a fit lies beyond a floor or a ceiling that y repeats."""
    counts, found = some.residuals[0].counts, 0.0
    for side in (-1, 1):
        y = side * some.y
        is_extreme = y == y.max()
        if counts[is_extreme].sum() > 1:
            beyond = (
                counts @ (y - side * own.values > y.max()) for own in some.residuals
            )
            found = max(found, min(max(beyond), counts[is_extreme].sum()) / counts.sum())
    return found
