"""Inference: finish the fit, estimate the density, and form the covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._fit.linear_models import fit_all_columns
from .._fit.model import Model
from .._objective.loss import Loss
from .._refine.outcome import Fit
from .._refine.plan import Plan, standardised
from .._rows import limits
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.overview import Overview
from .._rows.passes import fuse
from .._rows.rows import Rows, own_threads_only
from . import density, sandwich
from .baseline import baseline_pass, loss_pass
from .bootstrap import bootstrap_covariance
from .categories import are_nested
from .clusters import clusterings
from .constant import constant_direction
from .covariance import Sandwiches
from .diagnosis import Diagnosis, diagnose
from .factor import find_factor
from .fitted import Fitted, Units
from .reporting import Reporting
from .residuals import Residuals, collect_residuals
from .sandwich import Bread
from .score import scores

# A residual is zero within this many roundings of its terms, or this share of y's scale.
_ROUNDINGS, _LEAST_RESIDUAL = 64, 1e-13
# Losses that differ by less than this share belong to equally good fits.
_EQUAL = 1e-13
# Neighbouring quantiles are fitted no nearer than this to 0 or 1.
_EDGE = 5e-7


@dataclass(frozen=True)
class Request:
    method: str
    interval: str
    level: float
    is_frequency: bool
    clusters: Sequence[Array]  # each row's, for none, one or two ways of clustering
    n_resamples: int
    on_draw: Callable[[], None]
    absorbed: Array | None  # a mask of the columns to leave out, or None to search
    stems: Sequence[str]  # the columns' names, without their levels


@dataclass(frozen=True)
class Inference:
    """Arrays have a row for each loss, and an entry for each reported coefficient."""

    model: Model
    coefs: Array  # of all the columns
    excess: Array  # the objective of the estimator's coefficients, over the least
    reporting: Reporting
    covariance: Array  # of the working coefficients that `reporting` maps, for all losses
    test_covariance: Array | None  # the same for joint tests, if that differs
    std_error: Array
    score_reach: Array | None  # how far score intervals reach down, and up
    score_statistic: Array | None
    n_obs: float
    cluster_counts: Sequence[int]
    degrees_of_freedom: float
    pseudo_r2: Array
    diagnosis: Diagnosis
    constant: Array  # reported coefficients that fit a constant in place of an intercept
    is_nested: Array  # which are those of a dummy that lies within one cluster


@np.errstate(all="ignore")
def infer(rows: Rows, plan: Plan, request: Request) -> Inference:
    """`plan` must ask for exact fits of one target, without a penalty."""
    data = standardised(rows, plan)
    hidden = (
        find_factor(data, request.stems) if request.absorbed is None else request.absorbed
    )
    width, n_draws = (
        data.rows.width,
        request.n_resamples * (request.method == "bootstrap"),
    )
    limits.require_summary(len(plan.losses), width - int(hidden.sum()), width, n_draws)
    exact, model = fit_all_columns(data, plan)
    if not model.rank:
        raise ValueError("Every column of X is zero, so there is nothing to summarise.")
    reporting = Reporting.of(exact.tasks[0].regression, hidden)
    if not len(reporting.working) or not len(reporting.columns):
        raise ValueError("X has only fixed effects, and no other coefficient to report.")
    with own_threads_only(rows, exact.tasks[0].regression.rows.dense_width):
        return _describe(data, exact, model, reporting, plan, request)


def _describe(
    data: Overview,
    exact: Fit,
    model: Model,
    reporting: Reporting,
    plan: Plan,
    request: Request,
) -> Inference:
    regression, rank = exact.tasks[0].regression, model.rank
    rows, units = regression.rows, Units(request.is_frequency, *request.clusters[:1])
    fits, excess = _chosen_fits(exact, model, plan)
    some, ways = collect_residuals(rows, fits, units), clusterings(rows, request.clusters)
    n_obs, counts = some.residuals[0].n_obs, [way.count for way in ways[:2]]
    if n_obs <= rank:
        raise ValueError(
            f"There are {n_obs:g} observations for {rank} coefficients, so the "
            "residuals say nothing about the noise."
        )
    densities = _densities(data, plan, request.method, fits, some.residuals, rank)
    jobs = [
        baseline_pass(plan.losses, some),
        sandwich.variance_pass(fits[0], units, rows),
    ]
    jobs += [
        sandwich.hessian_pass(*pair, rows) for pair in zip(fits, densities, strict=True)
    ]
    baseline, variance, *hessians = rows.run(fuse(jobs))
    spanning = exact.sample.seen_through(rows.frame)
    gram = spanning.gram(spanning.weight, crew=rows.crew)
    breads = [
        Bread.of(H, sandwich.floor_of(H, gram), reporting.working) for H in hessians
    ]
    sandwiches = Sandwiches(rows, fits, reporting, variance, ways)
    is_tied = [own.has_heavy_ties(rank) for own in some.residuals]

    freedom = min(counts) - 1 if counts else n_obs - rank
    if request.method == "bootstrap":
        steps = (plan, units, request.n_resamples, request.on_draw)
        covariance = bootstrap_covariance(
            regression, spanning, fits, breads, reporting, *steps
        )
        std_error, freedom = (
            reporting.std_errors(covariance),
            min(freedom, request.n_resamples - 1),
        )
    else:
        breads = (
            sandwiches.adapted(breads, is_tied)
            if request.method == "adaptive"
            else breads
        )
        covariance = sandwiches.covariance(breads)
        std_error = sandwiches.std_errors(breads, covariance)
    test_covariance = sandwiches.for_joint_tests(breads)
    kernels = densities if request.method == "kernel" and plan.p == 1 else None
    diagnosis = diagnose(sandwiches, breads, std_error, some, kernels, units, rank)

    reach = statistic = None
    if request.interval == "score":
        joint = covariance
        if request.method != "adaptive":
            breads = sandwiches.adapted(breads, is_tied)
            joint = sandwiches.covariance(breads)
        critical = stats.t.ppf((1 + request.level) / 2, freedom)
        each = zip(fits, breads, reporting.std_errors(joint), strict=True)
        found = [scores(rows, reporting, critical, *own) for own in each]
        reach, statistic = (np.array(part) for part in zip(*found, strict=True))

    constant, is_nested = (
        np.zeros(len(reporting.columns)),
        np.zeros(len(reporting.columns), bool),
    )
    if len(fits) > 1 and not reporting.has_intercept:
        constant = constant_direction(regression, spanning, gram)[reporting.columns]
    for way in ways[:2]:
        own = are_nested(regression.data, reporting.slope_columns, way.units)
        is_nested[int(reporting.has_intercept) :] |= own
    losses = np.array([task.claim.incumbent.objective for task in exact.tasks])
    return Inference(
        model,
        np.array([fit.coef for fit in fits]),
        excess,
        reporting,
        covariance,
        test_covariance,
        std_error,
        reach,
        statistic,
        n_obs,
        counts,
        freedom,
        np.where(baseline > 0, 1 - losses / baseline, np.nan),
        diagnosis,
        constant,
        is_nested,
    )


def _chosen_fits(exact: Fit, model: Model, plan: Plan) -> tuple[list[Fitted], Array]:
    """Keep the estimator's coefficients if they too are optimal on these rows.

    Also return their objective over the least.
    """
    coefs = np.array([result.coef for result in model.results])
    start = coefs if plan.start is None else plan.start
    best, own = (_fitted(exact, plan.losses, each) for each in (coefs, start))
    if np.array_equal(coefs, start):
        return own, np.ones(len(own))
    data = exact.tasks[0].regression.data
    least, losses = (
        exact.tasks[0].regression.rows.run(loss_pass(best + own)).reshape(2, -1)
    )
    is_equal = losses <= least * (1 + _EQUAL)
    rounding = (
        data.total_weight * np.array([fit.rounding for fit in best + own]).max() ** plan.p
    )
    excess = (losses / (least + 4 * rounding)) ** (1 / plan.p)
    return [own[k] if is_equal[k] else best[k] for k in range(len(own))], excess


def _fitted(fit: Fit, losses: Sequence[Loss], coefs: Array) -> list[Fitted]:
    scale = fit.tasks[0].regression.rows.frame.y_units(0)[1]
    terms = np.abs(coefs) @ fit.tasks[0].regression.column_size / scale
    rounding = _LEAST_RESIDUAL + _ROUNDINGS * MACHINE_EPS * terms
    return [Fitted(*each) for each in zip(losses, coefs, rounding, strict=True)]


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
