"""Collect the proof's results, and what predictions and warnings need beside them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._proof.proof import Proof, Result
from .._refine.outcome import Fit
from .._refine.plan import Plan
from .._rows.matrix import MACHINE_EPS, Array

# Terms this many times the mean residual leave too few digits for an exact fit.
_LARGE_TERMS = 1e5
# Predictions are computed in twice the precision if rounding could otherwise change them
# by this share of the spread of y. They are never moved further than that to meet a tie.
_VISIBLE_ROUNDING = 1e-10
# A prediction is taken to be a tied value within this many roundings of its terms.
_TIE_ROUNDINGS = 16
_MAX_TIED_VALUES = 1000


@dataclass(frozen=True)
class Model:
    """A result for each target and loss, in the caller's units."""

    results: Sequence[Result]
    has_intercept: bool
    is_settled: bool  # whether every gap is within eps: the proved one, or the sample's
    total_weight: float
    rank: int  # 0 on a path, which does not find it
    sample_size: int
    n_passes: int
    route: str
    is_only_penalty: bool  # whether an unproved fit has a negligible loss
    sample_gap: float  # see `Fit`
    # Columns, the intercept's included, whose terms cancel too much for float64.
    imprecise_columns: Array
    needs_accurate_predictions: bool
    # For each result: the values that y repeats, and how far rounding may miss them.
    ties: Sequence[tuple[Array, float]]

    @property
    def coef(self) -> Array:
        return np.array(
            [result.coef[int(self.has_intercept) :] for result in self.results]
        )

    @property
    def intercept(self) -> Array:
        return np.array(
            [result.coef[0] if self.has_intercept else 0.0 for result in self.results]
        )


def make_model(proof: Proof, fit: Fit, plan: Plan) -> Model:
    """Return the proof's incumbents as a model. The route's `fit` only describes them."""
    data, sample, regression = proof.data, fit.sample, fit.tasks[0].regression
    coordinates = regression.coordinates
    frame, total_weight = (
        data.rows.frame,
        data.total_weight * data.rows.frame.weight_scale,
    )
    results, ties, is_settled, is_only_penalty = [], [], True, False
    is_imprecise, needs_accuracy = np.zeros(coordinates.width, bool), False
    for claim in proof.claims:
        result = claim.result(plan.certify)
        terms = np.abs(result.coef) * regression.column_size
        spread = data.spread[claim.target] * frame.y_units(claim.target)[1]
        rounding, visible = MACHINE_EPS * terms.sum(), _VISIBLE_ROUNDING * spread
        needs_accuracy |= bool(rounding > visible)
        if not (result.gap if plan.certify else fit.sample_gap) <= claim.eps:
            is_settled = False
            is_only_penalty |= claim.is_negligible(claim.incumbent.sums.loss)
            is_imprecise |= terms > _LARGE_TERMS * result.objective / total_weight ** (
                1 / plan.p
            )
            is_imprecise |= coordinates.mixed[:, coordinates.is_nearly_null].any(axis=1)
        values = (
            _tied_values(sample.stored_y[:, claim.target]) if plan.p == 1 else np.zeros(0)
        )
        rounding += MACHINE_EPS * spread
        ties.append((values, min(_TIE_ROUNDINGS * rounding, visible)))
        results.append(result)
    return Model(
        results,
        plan.objective.fit_intercept,
        is_settled,
        total_weight,
        fit.rank or 0,
        fit.sample_size,
        max(task.n_passes for task in fit.tasks),
        fit.route,
        is_only_penalty,
        fit.sample_gap,
        np.flatnonzero(is_imprecise),
        needs_accuracy,
        ties,
    )


def joined(models: Sequence[Model], order: Array) -> Model:
    """Return one model with the results of several, taken in this order."""
    results = [result for model in models for result in model.results]
    ties = [pair for model in models for pair in model.ties]
    return replace(
        models[0],
        results=[results[k] for k in order],
        ties=[ties[k] for k in order],
        is_settled=all(model.is_settled for model in models),
        n_passes=max(model.n_passes for model in models),
        is_only_penalty=any(model.is_only_penalty for model in models),
        sample_gap=max(model.sample_gap for model in models),
        imprecise_columns=reduce(
            np.union1d, (model.imprecise_columns for model in models)
        ),
        needs_accurate_predictions=any(
            model.needs_accurate_predictions for model in models
        ),
    )


def _tied_values(y: Array) -> Array:
    """Return the values that occur most often, if more than once, in increasing order."""
    ordered = np.sort(y)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeats):
        return repeats
    values, counts = np.unique(repeats, return_counts=True)
    return np.sort(values[np.argsort(-counts, kind="stable")[:_MAX_TIED_VALUES]])
