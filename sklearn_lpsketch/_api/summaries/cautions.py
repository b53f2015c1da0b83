"""Say when a summary cannot be trusted, and what to do about it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._inference.infer import Inference, Request
from ..._refine.plan import Plan
from ..._rows.matrix import Array
from ..estimators.unproved import listed

# A coefficient needs about this many observations on the thinner side of the fit, and a
# tail this many for each coefficient.
_LEAST_ROWS, _LEAST_PER_COEFFICIENT = 10, 5
_LEAST_CLUSTERS, _LEAST_TREATED = 20, 8
# So many small levels, with half of the rows among them, make a panel.
_MANY_LEVELS = 20
# Ties are heavy if the fit passes through more than 3 * rank + 10 rows.
_TIES_PER_COEFFICIENT, _FEW_TIES = 3, 10


def cautions(
    found: Inference, plan: Plan, request: Request, names: Sequence[str]
) -> list[str]:
    """Return a sentence or two for each problem."""
    every = ["intercept", *names] if plan.objective.fit_intercept else list(names)
    reported = np.array(every, object)[found.reporting.columns]
    return [
        *_of_coefficients(found, reported),
        *_of_ties(found, plan),
        *_of_few_rows(found, plan, request, np.array(names, object)),
        *_of_clusters(found, np.array(names, object)),
    ]


def _of_coefficients(found: Inference, names: Array) -> Iterator[str]:
    if not (is_determined := found.reporting.is_determined).all():
        yield (
            f"Collinear or empty columns leave {listed(names[~is_determined])} "
            "undetermined, so they are NaN. Drop one level of each factor, with "
            'OneHotEncoder(drop="first"), and any column that the others determine.'
        )
    if (is_unknown := np.isinf(found.std_error).any(axis=0)).any():
        yield (
            f"The density of y is estimated to be zero where {listed(names[is_unknown])} "
            "would be measured, so their standard errors are infinite. Try "
            'method="bootstrap".'
        )


def _of_ties(found: Inference, plan: Plan) -> Iterator[str]:
    count, rank = found.n_zeros.max(), found.model.rank
    if plan.p < 2 and count > _TIES_PER_COEFFICIENT * rank + _FEW_TIES:
        yield (
            f"The fit passes through {count:,} rows with only {rank:,} coefficients, so "
            "y has heavy ties. Standard errors assume a continuous y, and are "
            "unreliable here."
        )


def _of_few_rows(
    found: Inference, plan: Plan, request: Request, names: Array
) -> Iterator[str]:
    side, levels = plan.objective.least_side / 2, found.reporting.n_fixed_effects
    sizes = found.categories.n_obs
    is_rare = (sizes > 0) & (sizes * side < _LEAST_ROWS)
    is_panel = is_rare.sum() >= _MANY_LEVELS and 2 * sizes[is_rare].sum() > found.n_obs
    if levels:
        levels = min(levels, found.model.rank)
        is_panel |= found.n_obs / levels * side < _LEAST_ROWS
    advice = 'Prefer interval="score".' if plan.p == 1 else ""
    if request.interval == "score":
        advice = "Trust only the intervals, not the standard errors."
    if is_panel and plan.p < 2:
        yield (
            "This is a short panel: it has many fixed effects with few rows each. The "
            "other coefficients are then biased, and no interval here has its stated "
            "coverage."
        )
    elif is_rare.any():
        rare = listed(names[found.categories.columns[is_rare]])
        yield f"Too few rows have {rare} for reliable standard errors. {advice}".strip()
    needed = max(_LEAST_ROWS, _LEAST_PER_COEFFICIENT * len(found.reporting.working))
    if plan.p == 1 and not is_panel and found.n_obs * side < needed:
        yield (
            f"Only about {found.n_obs * side:.3g} observations lie in the tail beyond "
            f"the fit, which is too few for reliable standard errors. {advice}"
        )


def _of_clusters(found: Inference, names: Array) -> Iterator[str]:
    present = found.categories.n_clusters
    if found.n_clusters is not None and found.n_clusters < _LEAST_CLUSTERS:
        yield (
            f"There are only {found.n_clusters} clusters. With fewer than "
            f"{_LEAST_CLUSTERS}, clustered intervals tend to be too narrow."
        )
    elif (
        present is not None
        and (is_few := (present > 0) & (present < _LEAST_TREATED)).any()
    ):
        yield (
            f"Too few clusters have {listed(names[found.categories.columns[is_few]])}: "
            f"each is in under {_LEAST_TREATED}, so its clustered interval is far too "
            "narrow."
        )
