"""Say when a summary cannot be trusted, and what to do about it.

The limits come from ``examples/benchmarks/interval_coverage.py``. They are about where a
95% interval begins to cover under 90% of the time.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._inference.infer import Inference, Request
from ..._refine.plan import Plan
from ..._rows.matrix import Array
from ..estimators.unproved import listed
from .names import stem

# The thinner side of the fit needs so many observations, and so many for each
# coefficient.
_LEAST_TAIL, _LEAST_PER_COEFFICIENT = 10, 3
# The least effective numbers of rows, for a quantile and for p > 1, and the least that
# must be on the thinner side. See `Influence` for these and the next.
_LEAST_ROWS, _LEAST_SMOOTH_ROWS, _LEAST_BEYOND = 6.5, 12.0, 2.5
_LEAST_CLUSTERS, _LEAST_CORRELATED = 6.0, 2.0
# The most that is harmless, of the measures in `Diagnosis`.
_MOST_SHORTFALL, _MOST_NARROWNESS, _MOST_BIAS, _MOST_BEYOND = 0.2, 4.8, 0.5, 0.01
_MOST_CANCELLATION = 2.0
# The largest harmless mean leverage, at p = 2.
_MOST_LEVERAGE = 0.24
# So many coefficients can make a panel.
_MANY_LEVELS = 20
# So many names with one stem are a factor's, and are named last.
_FACTOR_LEVELS = 5

# Given a mask of the reported coefficients, it names them, or returns "".
_Namer = Callable[[Array], str]


def cautions(
    found: Inference, plan: Plan, request: Request, names: Sequence[str]
) -> list[str]:
    """Return a sentence or two for each problem. `names` are the reported ones."""
    order = _by_interest(found, names)
    ordered = np.array(names, object)[order]
    has_error = found.reporting.is_determined & ~lacks_an_error(found)

    def named(mask: Array) -> str:
        return listed(ordered[(mask & has_error)[order]])

    notes = [
        *_of_undetermined(found, np.array(names, object)),
        *_of_density(found, named),
    ]
    notes += _of_ties(found, plan)
    panel = list(_of_panel(found, plan, named))
    notes += (
        panel or _of_tail(found, plan, request) or _of_rows(found, plan, request, named)
    )
    return [*notes, *_of_clusters(found, named)]


def lacks_an_error(found: Inference) -> Array:
    """Mask an intercept that is one hidden level's effect, if its error is wrong."""
    reporting = found.reporting
    is_intercept = np.arange(len(reporting.columns)) < reporting.has_intercept
    is_wrong = _has_few_clusters(found) | _is_narrow(found)
    return is_intercept & is_wrong & (reporting.n_fixed_effects > 0)


def _has_few_clusters(found: Inference) -> Array:
    influence = found.diagnosis.influence
    return (influence.n_clusters < _LEAST_CLUSTERS) | (
        influence.n_correlated < _LEAST_CORRELATED
    )


def _is_narrow(found: Inference) -> Array:
    shortfall, narrowness = found.diagnosis.shortfall, found.diagnosis.narrowness
    return (shortfall > _MOST_SHORTFALL) | (narrowness > _MOST_NARROWNESS)


def _by_interest(found: Inference, names: Sequence[str]) -> Array:
    stems = list(map(stem, names))
    counts = Counter(stems)
    is_level = [counts[each] >= _FACTOR_LEVELS and each != "x" for each in stems]
    is_intercept = np.arange(len(names)) < found.reporting.has_intercept
    return np.lexsort(np.array([is_intercept, is_level, found.is_nested]))


def _advice(plan: Plan, request: Request) -> str:
    if request.interval == "score":
        return "Trust only the intervals, not the standard errors."
    if plan.p == 1:
        return 'Prefer interval="score".'
    return "Merge rare categories, and take the logarithm of a skewed column."


def _of_undetermined(found: Inference, names: Array) -> Iterator[str]:
    if (is_free := ~found.reporting.is_determined).any():
        yield (
            f"Collinear or empty columns leave {listed(names[is_free])} "
            "undetermined, so they are NaN. Drop one level of each factor, with "
            'OneHotEncoder(drop="first"), and any column that the others determine.'
        )


def _of_density(found: Inference, named: _Namer) -> Iterator[str]:
    if names := named(np.isinf(found.std_error.max(axis=0))):
        yield (
            f"The density of y is estimated to be zero where {names} would be measured, "
            'so their standard errors are infinite. Try method="bootstrap".'
        )


def _of_ties(found: Inference, plan: Plan) -> Iterator[str]:
    diagnosis = found.diagnosis
    if plan.p < 2 and diagnosis.n_tied:
        yield (
            f"The fit passes through {diagnosis.n_tied:,.0f} observations with only "
            f"{found.model.rank:,} coefficients, so y has heavy ties. Standard errors "
            "assume a continuous y, so none is reliable here. For counts, add uniform "
            "noise to y."
        )
    elif (
        diagnosis.beyond_an_atom > _MOST_BEYOND
        and diagnosis.beyond_an_atom * found.n_obs > _LEAST_TAIL
    ):
        yield (
            "y has ties at a floor or a ceiling, and the fit goes beyond it in at least "
            f"{diagnosis.beyond_an_atom:.0%} of the rows. If y is censored there, every "
            "coefficient is biased. Fit a quantile that is farther from that limit."
        )


def _of_panel(found: Inference, plan: Plan, named: _Namer) -> Iterator[str]:
    rank, reporting = found.model.rank, found.reporting
    if rank < _MANY_LEVELS:
        return
    if plan.p == 2:
        # Fitting shrinks the residuals by sqrt(1 - leverage), and HC0 ignores that.
        if (leverage := rank / found.n_obs) > _MOST_LEVERAGE and not found.cluster_counts:
            yield (
                f"There are only {1 / leverage:.2g} observations for each coefficient, "
                f"so all errors are about {1 - np.sqrt(1 - leverage):.0%} too small. "
                "With fixed effects, cluster by their factor."
            )
        return
    is_short = found.n_obs / rank * plan.objective.least_side / 2 < _LEAST_PER_COEFFICIENT
    is_slope = np.arange(len(reporting.columns)) >= reporting.has_intercept
    if names := named(is_slope & (is_short | (found.diagnosis.bias > _MOST_BIAS))):
        yield (
            f"There are only {found.n_obs / rank:,.0f} observations for each "
            f"coefficient, as in a short panel. That can bias {names}, and then no "
            "interval has its stated coverage. Use fewer fixed effects, or a quantile "
            "nearer to the median."
        )


def _of_tail(found: Inference, plan: Plan, request: Request) -> list[str]:
    count = found.n_obs * plan.objective.least_side / 2
    needed = max(_LEAST_TAIL, _LEAST_PER_COEFFICIENT * len(found.reporting.working))
    if plan.p > 1 or count >= needed:
        return []
    return [
        f"Only about {count:.3g} observations lie in the tail beyond the fit, which is "
        f"too few for any reliable standard error. {_advice(plan, request)}"
    ]


def _of_rows(
    found: Inference, plan: Plan, request: Request, named: _Namer
) -> Iterator[str]:
    influence = found.diagnosis.influence
    is_few = influence.n_rows < (_LEAST_ROWS if plan.p == 1 else _LEAST_SMOOTH_ROWS)
    is_few |= influence.n_spread * plan.objective.least_side / 2 < _LEAST_BEYOND
    if names := named(is_few):
        yield (
            f"Too few rows have {names} resting on them for reliable standard errors. "
            + _advice(plan, request)
        )
    is_finite = np.isfinite(found.std_error.max(axis=0))
    if names := named(_is_narrow(found) & ~is_few & is_finite):
        advice = 'Use method="adaptive", and for an extreme quantile interval="score".'
        yield (
            f"The kernel is too narrow for the noise in the rows that decide {names}, so "
            "their standard errors may be far too small. "
            + (_advice(plan, request) if request.interval == "score" else advice)
        )


def _of_clusters(found: Inference, named: _Namer) -> Iterator[str]:
    has_few = _has_few_clusters(found)
    if names := named((found.diagnosis.cancellation > _MOST_CANCELLATION) & ~has_few):
        yield (
            f"The two-way variance of {names} is a difference that nearly cancels, so it "
            "may be far too small. Cluster in each way alone, and take the larger error."
        )
    if not (names := named(has_few)):
        return
    if (count := min(found.cluster_counts)) <= 2 * _LEAST_CLUSTERS:
        yield (
            f"There are only {count} clusters, so every clustered interval tends to be "
            "too narrow. Use smaller clusters, if they are independent."
        )
    else:
        yield (
            f"Too few clusters have {names} resting on them, because they are rare or "
            "one is very large. Their clustered intervals are too narrow, so do not test "
            "them. Dummies of the clusters themselves can be left out with absorb."
        )
