"""Many exact quantile fits, each to a segment of the rows in some order.

Small segments share a compiled search and a batched proof. Whatever is large, or is not
proved by that, gets an ordinary fit.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import kernels
from .._kernels.arguments import Array
from .._kernels.segments import Segments
from .._proof.batch import NullDirections, prove_segments
from .._proof.proof import EXACT_GAP
from .._refine.plan import Plan
from .._rows.blas import BLAS
from .._rows.block import Block
from .._rows.frame import Frame
from .._rows.matrix import power_of_two, to_dense
from .._rows.memory import MemoryStorage
from .._rows.rows import Rows
from .collinear_segments import propose_null_directions, shortened
from .linear_models import fit_linear_models
from .model import Model

# The compiled search takes so many columns, and entries. A segment that starts from the
# last one's basis may have the third number of entries.
_MAX_WIDTH, _MAX_ENTRIES, _MAX_WARM_ENTRIES = 200, 300_000, 3_000_000
# A batch has about so many entries, or this many segments if they overlap.
_BATCH_ENTRIES, _LEAST_OVERLAPPING = 500_000, 16
# Ties are broken by moving y by up to this share of its spread.
_DITHER = 2e-11
# So many evenly spaced values give a segment's centre and spread.
_N_PROBES = 9


@dataclass(frozen=True)
class Segmentation:
    """Segment k has the rows ``order[starts[k]:stops[k]]``. Both ends only ever rise."""

    order: Array
    starts: Array
    stops: Array

    def without(self, is_weightless: Array) -> "Segmentation":
        is_kept = ~is_weightless[self.order]
        n_before = np.concatenate([[0], np.cumsum(is_kept)])
        return Segmentation(
            self.order[is_kept], n_before[self.starts], n_before[self.stops]
        )


@dataclass(frozen=True)
class ManyFits:
    """Arrays have an axis for the segments and one for the losses. NaN means no rows."""

    coef: Array  # with any intercept first
    mean_loss: Array
    gap: Array
    unproved: list[tuple[int, Model]]  # segments whose ordinary fit fell short


@np.errstate(all="ignore")
def fit_many(
    rows: Rows, parts: Segmentation, plan: Plan, count: Callable[[int], None]
) -> ManyFits:
    """`rows` must be in memory and finite. `count` is told how many more are done."""
    block = rows.storage.block(Frame())  # type: ignore[attr-defined]
    if block.stored_weight is not None:
        parts = parts.without(block.stored_weight == 0)
    lengths, width = parts.stops - parts.starts, rows.width + plan.objective.fit_intercept
    shape = len(lengths), len(plan.losses)
    mean_loss, gap = np.full((2, *shape), np.nan)
    fits = ManyFits(np.full((*shape, width), np.nan), mean_loss, gap, [])

    def fit_batch(which: Array) -> None:
        _fit_batch(block, parts, which, plan, fits)
        count(int((fits.gap[which] <= EXACT_GAP).all(axis=1).sum()))

    count(int(np.count_nonzero(lengths == 0)))
    with BLAS.single_threaded():
        list(rows.crew.map(fit_batch, _batches(parts, width)))
    is_left = (lengths > 0) & ~(gap <= EXACT_GAP).all(axis=1)
    for k in np.flatnonzero(is_left).tolist():
        own = block.take(parts.order[parts.starts[k] : parts.stops[k]])
        storage = MemoryStorage(own.stored_X, own.stored_y, own.stored_weight)
        model = fit_linear_models(replace(rows, storage=storage), plan)
        for number, result in enumerate(model.results):
            fits.coef[k, number], fits.gap[k, number] = result.coef, result.gap
            fits.mean_loss[k, number] = result.objective / model.total_weight
        if not model.is_settled:
            fits.unproved.append((k, model))
        count(1)
    return fits


def _batches(parts: Segmentation, width: int) -> Iterator[Array]:
    """Yield runs of consecutive small segments, less any that have no rows."""
    lengths = parts.stops - parts.starts
    entries, shared = lengths * width, parts.stops[:-1] - parts.starts[1:]
    is_warm = len(shared) > 0 and np.median(shared) > 0.9 * np.median(lengths)
    is_large = entries > (_MAX_WARM_ENTRIES if is_warm else _MAX_ENTRIES)
    which = np.flatnonzero((lengths > 0) & ~is_large & (width <= _MAX_WIDTH))
    if len(which):
        spans = np.maximum(lengths, np.diff(parts.starts, append=0) * ~is_large)[which]
        cost = np.minimum(
            width * (spans + width),
            _BATCH_ENTRIES // (_LEAST_OVERLAPPING if is_warm else 1),
        )
        batch = np.cumsum(cost) // _BATCH_ENTRIES + np.cumsum(is_large)[which]
        yield from np.split(which, np.flatnonzero(np.diff(batch)) + 1)


def _fit_batch(
    block: Block, parts: Segmentation, which: Array, plan: Plan, fits: ManyFits
) -> None:
    """Write the results into `fits`. Each batch has its own part of them."""
    first = parts.starts[which[0]]
    own = block.take(parts.order[first : parts.stops[which[-1]]])
    weight = own.weight / power_of_two(own.weight.max())
    ends = parts.starts[which] - first, parts.stops[which] - first
    y = own.stored_y[:, 0]
    segments = Segments(
        to_dense(own.stored_X), y, weight, *ends, plan.objective.fit_intercept
    )
    dither = _DITHER * (2 * kernels.row_uniform(0, own.index) - 1)
    found = _solve_and_prove(segments, NullDirections.none(segments), dither, plan)
    fits.coef[which], fits.mean_loss[which], fits.gap[which] = found

    left = np.flatnonzero(~(fits.gap[which] <= EXACT_GAP).all(axis=1))
    if len(left):
        segments = segments._replace(starts=ends[0][left], stops=ends[1][left])
        null = NullDirections.checked(segments, propose_null_directions(segments))
        if null.is_dropped.any():
            which, found = which[left], _solve_and_prove(segments, null, dither, plan)
            fits.coef[which], fits.mean_loss[which], fits.gap[which] = found


def _solve_and_prove(
    segments: Segments, null: NullDirections, dither: Array, plan: Plan
) -> list[Array]:
    """Return the coefficients, mean losses and gaps, with the axes of `ManyFits`."""
    centre, spread = _centres_and_spreads(segments)
    scale = np.where(spread > 0, spread, np.ptp(segments.y) or 1.0)
    if not segments.intercept:
        centre, scale = 0 * centre, np.maximum(scale, np.abs(centre))
    units, through, found = (
        np.column_stack([centre, scale]),
        _interpolations(segments),
        [],
    )
    for loss in plan.losses:
        coefs, duals = kernels.solve_segments(
            segments, loss, units, dither, null.is_dropped
        )
        coefs = shortened(coefs, null.vectors, segments.intercept)
        coefs = np.where(np.isnan(coefs), through, coefs)
        found.append((coefs, *prove_segments(segments, loss, coefs, duals, spread, null)))
    return [np.stack(values, axis=1) for values in zip(*found, strict=True)]


def _centres_and_spreads(segments: Segments) -> tuple[Array, Array]:
    """Return the median of some values of y, and of their nonzero distances from it."""
    lengths = (segments.stops - segments.starts)[:, None]
    places = segments.starts[:, None] + lengths * np.arange(_N_PROBES) // _N_PROBES
    values = np.sort(segments.y[places])
    centre = values[:, _N_PROBES // 2]
    distances = np.sort(np.abs(values - centre[:, None]))
    middle = (np.count_nonzero(distances == 0, axis=1) + _N_PROBES - 1) // 2
    return centre, distances[np.arange(len(centre)), middle]


def _interpolations(segments: Segments) -> Array:
    """Return the shortest slopes through each segment with fewer rows than columns."""
    first, lengths = int(segments.intercept), segments.stops - segments.starts
    coefs = np.full((len(lengths), first + segments.X.shape[1]), np.nan)
    for length in np.unique(lengths[lengths < coefs.shape[1]]):
        which = np.flatnonzero(lengths == length)
        rows = segments.starts[which, None] + np.arange(length)
        X, y = segments.X[rows], segments.y[rows, None]
        X_centre, y_centre = X[:, :1] * first, y[:, :1] * first
        with suppress(np.linalg.LinAlgError):  # the differences overflow
            slopes = np.linalg.pinv(X - X_centre) @ (y - y_centre)
            coefs[which, 0] = (y_centre - X_centre @ slopes)[:, 0, 0]
            coefs[which, first:] = slopes[..., 0]
    return coefs
