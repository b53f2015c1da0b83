"""Inference: finish the fit, estimate the density, and form the covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import stats

from .._fit.linear_models import fit_all_columns
from .._fit.model import Model
from .._objective.loss import Loss
from .._refine.outcome import Fit
from .._refine.plan import Plan, standardised
from .._rows import limits
from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.overview import Overview
from .._rows.passes import Pass, fuse
from .._rows.rows import Rows, own_threads_only
from .._rows.views import as_sparse
from .._sketch import sizes
from .._sketch.fixed_effects import with_disjoint_columns
from . import density, sandwich
from .baseline import baseline_pass
from .bootstrap import bootstrap_covariance
from .categories import Categories, count_categories
from .clusters import clustered_covariance
from .fitted import Fitted, Units
from .reporting import Reporting, hidden_levels
from .residuals import Residuals, collect_residuals
from .sandwich import Bread
from .score import score_intervals

# A residual is zero within this many roundings of its terms, or this share of y's scale.
_ROUNDINGS, _LEAST_RESIDUAL = 64, 1e-13
# If the floor of H explains this share of its inverse, the density is zero there.
_NO_DENSITY = 1e-3
# Neighbouring quantiles are fitted no nearer than this to 0 or 1.
_EDGE = 5e-7


@dataclass(frozen=True)
class Request:
    method: str
    interval: str
    level: float
    units: Units
    n_resamples: int
    on_draw: Callable[[], None]
    # Given the finished fit, it returns its coefficients, or equally good ones.
    choose: Callable[[Model], Array]


@dataclass(frozen=True)
class Inference:
    """Arrays have a row for each loss, and an entry for each reported coefficient."""

    model: Model
    coefs: Array  # of all the columns
    reporting: Reporting
    covariance: Array  # of the working coefficients that `reporting` maps, for all losses
    std_error: Array
    score_reach: Array | None  # how far score intervals reach down, and up
    score_statistic: Array | None
    n_obs: float
    n_clusters: int | None
    degrees_of_freedom: float
    pseudo_r2: Array
    n_zeros: Array
    categories: Categories


@np.errstate(all="ignore")
def infer(rows: Rows, plan: Plan, request: Request) -> Inference:
    """`plan` must ask for exact fits of one target, without a penalty."""
    data = standardised(rows, plan)
    _require_room(data, plan, request)
    exact, model = fit_all_columns(data, plan)
    if not model.rank:
        raise ValueError("Every column of X is zero, so there is nothing to summarise.")
    with own_threads_only(rows, exact.tasks[0].regression.rows.dense_width):
        return _describe(data, exact, model, plan, request)


def _require_room(data: Overview, plan: Plan, request: Request) -> None:
    """Refuse too large a summary before any fit. Only fixed effects need a search."""
    width, n_fits = data.rows.width, len(plan.losses)
    n_reported, n_draws = width, request.n_resamples * (request.method == "bootstrap")
    is_large = (
        n_fits * width > limits.MAX_SUMMARY
        or n_fits * width * n_draws > limits.MAX_ENTRIES
    )
    if is_large and sizes.are_many_and_sparse(data.probe.stored_X):
        frame = with_disjoint_columns(as_sparse(data), plan.p)[0].rows.frame
        n_reported -= int(hidden_levels(width, frame).sum())
    limits.require_summary(n_fits, n_reported, width, n_draws)


def _describe(
    data: Overview, exact: Fit, model: Model, plan: Plan, request: Request
) -> Inference:
    regression, units = exact.tasks[0].regression, request.units
    rows, reporting = regression.rows, Reporting.of(regression)
    if not len(reporting.working):
        raise ValueError("X has only fixed effects, and no other coefficient to report.")
    coefs = request.choose(model)
    fits = _fitted(exact, plan.losses, coefs)
    some = collect_residuals(rows, fits, units)
    n_obs, n_clusters = some.residuals[0].n_obs, _count_clusters(rows, units)
    if n_obs <= model.rank:
        raise ValueError(
            f"There are {n_obs:g} observations for {model.rank} coefficients, so the "
            "residuals say nothing about the noise."
        )
    densities = _densities(data, plan, request.method, fits, some.residuals, model.rank)
    jobs = [
        sandwich.hessian_pass(*pair, rows) for pair in zip(fits, densities, strict=True)
    ]
    is_independent = units.clusters is None and request.method != "bootstrap"
    jobs += [sandwich.variance_pass(fits[0], units, rows)] * is_independent
    baseline, *grams = rows.run(fuse([baseline_pass(plan.losses, some), *jobs]))
    spanning = exact.sample.seen_through(rows.frame)
    floor = spanning.gram(spanning.weight, crew=rows.crew)
    breads = [
        Bread.of(hessian, floor, reporting.working) for hessian in grams[: len(fits)]
    ]

    if request.method == "bootstrap":
        steps = (plan, units, request.n_resamples, request.on_draw)
        covariance = bootstrap_covariance(
            regression, spanning, fits, breads, reporting, *steps
        )
    elif n_clusters is None:
        covariance = sandwich.independent_covariance(fits, breads, grams[-1])
    else:
        covariance = clustered_covariance(rows, fits, breads, units, n_clusters)
    covariance += covariance.T
    covariance /= 2
    std_error = reporting.std_errors(covariance)
    if request.method != "bootstrap":
        lacking = np.array([_lacks_density(bread, reporting) for bread in breads])
        std_error[lacking & reporting.is_determined] = np.inf
    freedom = n_obs - model.rank if n_clusters is None else n_clusters - 1
    if request.method == "bootstrap":
        freedom = min(freedom, request.n_resamples - 1)
    reach = statistic = None
    if request.interval == "score":
        critical = stats.t.ppf((1 + request.level) / 2, freedom)
        each = zip(fits, breads, reporting.std_errors(covariance), strict=True)
        found = [_score(rows, reporting, critical, *own) for own in each]
        reach, statistic = (np.array(part) for part in zip(*found, strict=True))
    losses = np.array([task.claim.incumbent.objective for task in exact.tasks])
    return Inference(
        model,
        coefs,
        reporting,
        covariance,
        std_error,
        reach,
        statistic,
        n_obs,
        n_clusters,
        freedom,
        np.where(baseline > 0, 1 - losses / baseline, np.nan),
        np.array([each.n_zeros for each in some.residuals]),
        count_categories(regression.data, reporting.slope_columns, units),
    )


def _fitted(fit: Fit, losses: Sequence[Loss], coefs: Array) -> list[Fitted]:
    scale = fit.tasks[0].regression.rows.frame.y_units(0)[1]
    terms = np.abs(coefs) @ fit.tasks[0].regression.column_size / scale
    rounding = _LEAST_RESIDUAL + _ROUNDINGS * MACHINE_EPS * terms
    return [Fitted(*each) for each in zip(losses, coefs, rounding, strict=True)]


def _count_clusters(rows: Rows, units: Units) -> int | None:
    """Return how many clusters have a row of positive weight."""
    if units.clusters is None:
        return None
    visit = partial(_clusters_present, units)
    present = np.concatenate(rows.run(Pass("count clusters", visit, add)))
    count = int(np.count_nonzero(np.bincount(present)))
    if count < 2:
        raise ValueError("Clustered errors need at least two clusters, and there is one.")
    return count


def _clusters_present(units: Units, block: Block) -> tuple[Array, ...]:
    return (np.unique(units.clusters_of(block)[block.weight > 0]),)


def _densities(
    data: Overview,
    plan: Plan,
    method: str,
    fits: Sequence[Fitted],
    residuals: Sequence[Residuals],
    rank: int,
) -> list[density.Density]:
    pairs = list(zip(fits, residuals, strict=True))
    if method == "iid":
        return [density.constant_density(fit, own, rank) for fit, own in pairs]
    if method != "nid":
        return [density.kernel_density(fit, own) for fit, own in pairs]
    levels = [
        fit.quantile + side * density.inner_bandwidth(fit.quantile, own.n_obs)
        for fit, own in pairs
        for side in (-1, 1)
    ]
    losses = tuple(map(Loss.pinball, np.clip(levels, _EDGE, 1 - _EDGE)))
    found, model = fit_all_columns(
        data, replace(plan.with_objective(losses=losses), start=None)
    )
    beside = _fitted(found, losses, np.array([r.coef for r in model.results]))
    return list(map(density.difference_density, beside[::2], beside[1::2]))


def _lacks_density(bread: Bread, reporting: Reporting) -> Array:
    inverse = reporting.variances(bread.columns[reporting.working])
    return reporting.variances(bread.from_floor) > _NO_DENSITY * inverse


def _score(
    rows: Rows,
    reporting: Reporting,
    critical: float,
    fit: Fitted,
    bread: Bread,
    error: Array,
) -> tuple[Array, Array]:
    """Return how far each score interval reaches down and up, and each statistic at 0."""
    reach, statistic = np.full((2, len(error)), np.nan), np.full(len(error), np.nan)
    known = np.flatnonzero(reporting.is_determined)
    inverse = reporting.variances(bread.columns[reporting.working])[known]
    # A move of 1 along a direction adds 1 to its coefficient, in the caller's units.
    directions = bread.columns @ reporting.mapping[known].T / inverse
    deviation, coef = error[known] / inverse, fit.coef[reporting.columns[known]]
    reach[:, known], gradient = score_intervals(
        rows, fit, directions, critical * deviation, critical * error[known], -coef
    )
    statistic[known] = np.sign(coef) * gradient / deviation
    return reach, statistic
