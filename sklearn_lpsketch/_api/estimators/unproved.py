"""Say why a fit could not be proved, and what to do about it."""

import math
from collections.abc import Sequence
from typing import Any

from ..._fit.model import Model
from ..._refine.plan import Plan

_MAX_NAMED = 10


def listed(names: Any) -> str:
    """Return the first few names, in quotes."""
    shown = ", ".join(map(repr, names[:_MAX_NAMED]))
    return (
        f"{shown} and {len(names) - _MAX_NAMED:,} more"
        if len(names) > _MAX_NAMED
        else shown
    )


def explain_unproved(
    model: Model, plan: Plan, names: Sequence[Any] | None, was_stopped: bool
) -> str:
    """Return the text of the warning."""
    gap = max(result.gap for result in model.results)
    message = (
        f"The fit proved a gap of {gap:.3g}, not eps={plan.eps:g}, in {model.n_passes} "
        "passes. Its best coefficients are kept, and objective_ and lower_bound_ hold."
    )
    if math.isnan(gap):  # nothing was to be proved
        message = (
            f"The fit may be worse than its own sample allows, by a share of "
            f"{model.sample_gap:.3g} where eps={plan.eps:g}."
        )
    if was_stopped:
        return f"{message} A callback asked it to stop."
    if any(result.is_contradicted for result in model.results):
        message += " Its bound was above a loss that it had reached, and was discarded."
    columns = model.imprecise_columns - model.has_intercept
    if model.is_only_penalty:
        return (
            f"{message} It passes through every row, and its penalty is so small that "
            "the rounding of the residuals shows beside it. Raise alpha, or standardise "
            "the columns."
        )
    slopes = [int(j) if names is None else str(names[j]) for j in columns if j >= 0]
    if slopes:
        message += (
            f" The terms of columns {listed(slopes)} are so much larger than the "
            "residuals that float64 cannot settle the fit. Centre these columns (before "
            "taking powers or products), replace nearly equal ones by their "
            "differences, or drop one that the others determine."
        )
    elif len(columns):
        message += (
            " y is so much larger than the residuals that float64 cannot settle the "
            "intercept. Centre y."
        )
    if math.isnan(gap):
        message += " A fit with certify=True would say how far it is from the optimum."
    elif model.n_passes >= plan.max_passes:
        message += " Raise max_iter or sample_size."
    elif not len(columns):
        message += (
            " More passes would not help: rounding errors are that large beside the "
            "objective. Standardise the columns, or raise eps to accept this gap."
        )
    return message
