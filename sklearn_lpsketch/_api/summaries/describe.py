"""What `summarize` and `quantreg` share: their options, and the way to a summary."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._fit.model import Model
from ..._inference.infer import Inference, Request, infer
from ..._refine.plan import Plan
from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.rows import in_any_order, open_rows
from .. import arguments
from ..estimators.prediction import read_like_training_data
from ..estimators.unproved import explain_unproved
from ..inputs.clusters import cluster_numbers
from ..progress import Tally
from .assembly import make_summary, reported_names
from .cautions import cautions
from .names import absorbed_columns, coefficient_names, stem, target_name
from .summary import Summary

# Objectives that differ by more than this share, beyond their gaps, are of other data.
_DIFFERENT = 1e-7


@dataclass(frozen=True)
class Options:
    """The arguments of `summarize` that need no data."""

    weight_type: str | None
    method: str
    interval: str
    level: float
    n_resamples: int
    n_jobs: int | None
    verbose: int
    seed: int

    @classmethod
    def checked(
        cls,
        regressor: Any,
        is_weighted: bool,
        *,
        weight_type: Any,
        method: Any,
        interval: Any,
        level: Any,
        n_resamples: Any,
        n_jobs: Any,
        random_state: Any,
        verbose: Any,
    ) -> "Options":
        _require_choices(regressor._plan(0).p, is_weighted, weight_type, method, interval)
        n_resamples = arguments.integer("n_resamples", n_resamples, 2)
        limits.require_count(n_resamples, limits.MAX_RESAMPLES, "draws in n_resamples")
        return cls(
            weight_type if is_weighted else None,
            method,
            interval,
            arguments.real("level", level, 0, 1, "()"),
            n_resamples,
            arguments.jobs(regressor.n_jobs if n_jobs is None else n_jobs),
            arguments.verbosity(regressor.verbose if verbose is None else verbose),
            arguments.seed(random_state),
        )


def describe(
    steps: Sequence[Any],
    regressor: Any,
    X: Any,
    y: Any,
    weight: Any,
    clusters: Any,
    absorb: Any,
    options: Options,
) -> Summary:
    """X is what the `steps` made. A regressor that is not fitted gets the exact fit."""
    plan: Plan = regressor._exact_plan(options.seed)
    if plan.start is None:
        inputs, plan = regressor._read(X, y, weight, plan, reset=True, embeds_y=False)
    else:
        inputs = read_like_training_data(regressor, X, y, weight, needs_y=True)
        if inputs.storage.n_targets > 1 or len(plan.start) != len(plan.losses):
            raise ValueError(
                "A summary is for one target. Fit a model for each column of y."
            )
    names = coefficient_names(steps, regressor)
    ways = () if clusters is None else cluster_numbers(clusters, X, inputs.storage)
    if len(ways) == 2 and options.method == "bootstrap":
        raise ValueError('The bootstrap clusters in one way only. Use method="adaptive".')
    n_draws = options.n_resamples * len(plan.losses)
    request = Request(
        options.method,
        options.interval,
        options.level,
        options.weight_type == "frequency",
        ways,
        options.n_resamples,
        Tally("bootstrap draws", n_draws, options.verbose).count,
        absorbed_columns(absorb, names, steps),
        list(map(stem, names)),
    )
    with open_rows(inputs.storage, options.n_jobs) as rows:
        work = partial(infer, plan=plan, request=request)
        # Cluster labels go with the rows' positions, so those must not change.
        found = work(rows) if ways else in_any_order(rows, work)

    if not found.model.is_settled:
        message = explain_unproved(found.model, plan, names, False)
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    notes = cautions(found, plan, request, reported_names(found, names))
    if plan.start is None:
        regressor._store(found.model, inputs)
    elif _is_other_data(regressor, found):
        notes.append(
            "X, y and sample_weight are not those of the fit: its loss on them differs. "
            "The summary describes a new fit to the data given here."
        )
    for note in notes:
        warnings.warn(note, stacklevel=3)
    target, weight_type = target_name(y), options.weight_type
    return make_summary(
        found, plan, request, steps, regressor, names, target, weight_type, notes
    )


def _require_choices(
    p: float, is_weighted: bool, weight_type: Any, method: Any, interval: Any
) -> None:
    """Refuse a choice that is unknown, or that does not go with the others."""
    if weight_type is None and is_weighted:
        raise ValueError(
            'With weights, set weight_type: "frequency" if a weight counts '
            'repeated rows, or "sampling" if it is a survey weight. Their standard '
            "errors differ."
        )
    if weight_type is not None:
        arguments.choice("weight_type", weight_type, ("frequency", "sampling"))
    arguments.choice("method", method, ("kernel", "adaptive", "nid", "iid", "bootstrap"))
    arguments.choice("interval", interval, ("wald", "score"))
    if p > 1 and (method not in ("kernel", "bootstrap") or interval == "score"):
        raise ValueError(
            f'For p={p:g}, method is "kernel" or "bootstrap" and interval is "wald". The '
            "others are for quantiles."
        )
    if method == "bootstrap" and interval == "score":
        raise ValueError(
            'Score intervals need an estimate of the density: use method="kernel".'
        )


def _objectives(regressor: Any, model: Model) -> tuple[Array, Array]:
    """Return the finished fit's objectives and bounds, in the regressor's units."""
    pairs = [(result.objective, result.lower_bound) for result in model.results]
    objective, bound = np.transpose(pairs) / regressor._objective_unit(model)
    return objective, bound


def _is_other_data(regressor: Any, found: Inference) -> bool:
    objective, bound = _objectives(regressor, found.model)
    is_better = objective * (1 + _DIFFERENT) < np.ravel(regressor.lower_bound_)
    is_worse = np.ravel(regressor.objective_) * (1 + _DIFFERENT) < bound
    is_far = found.excess > (1 + np.ravel(regressor.gap_)) * (1 + _DIFFERENT)
    return bool((is_better | is_worse | is_far).any())
