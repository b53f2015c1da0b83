"""Collect the proof's results, and what predictions and warnings need beside them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._proof.proof import Result
from .._refine.plan import Plan
from .._refine.task import Task
from .._rows.block import Block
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
    is_proved: Array
    total_weight: float
    rank: int
    sample_size: int
    n_passes: int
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


@dataclass(frozen=True)
class Fit:
    """Finished tasks, the data's rank, and some rows from which they started."""

    tasks: Sequence[Task]
    rank: int
    sample: Block
    sample_size: int


def make_model(fit: Fit, plan: Plan) -> Model:
    """Return the tasks' incumbents as a model."""
    tasks, sample, basis = fit.tasks, fit.sample, fit.tasks[0].regression.basis
    data = tasks[0].regression.data
    frame, total_weight = (
        data.rows.frame,
        data.total_weight * data.rows.frame.weight_scale,
    )
    results, ties = [], []
    is_imprecise, needs_accuracy = np.zeros(basis.width, bool), False
    for task in tasks:
        assert task.incumbent is not None
        result = task.proof.result(task.incumbent, plan.certify)
        terms = np.abs(result.coef) * task.column_size
        spread = data.spread[task.target] * frame.y_units(task.target)[1]
        rounding, visible = MACHINE_EPS * terms.sum(), _VISIBLE_ROUNDING * spread
        needs_accuracy |= bool(rounding > visible)
        if result.gap > task.proof.eps:
            is_imprecise |= terms > _LARGE_TERMS * result.objective / total_weight ** (
                1 / plan.p
            )
            is_imprecise |= basis.mixed[:, basis.is_faint].any(axis=1)
        values = (
            _tied_values(sample.stored_y[:, task.target]) if plan.p == 1 else np.zeros(0)
        )
        rounding += MACHINE_EPS * spread
        ties.append((values, min(_TIE_ROUNDINGS * rounding, visible)))
        results.append(result)
    return Model(
        results,
        plan.fit_intercept,
        np.array([r.gap <= t.proof.eps for r, t in zip(results, tasks, strict=True)]),
        total_weight,
        fit.rank,
        fit.sample_size,
        max(task.n_passes for task in tasks),
        np.flatnonzero(is_imprecise),
        needs_accuracy,
        ties,
    )


def _tied_values(y: Array) -> Array:
    """Return the values that occur most often, if more than once, in increasing order."""
    ordered = np.sort(y)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeats):
        return repeats
    values, counts = np.unique(repeats, return_counts=True)
    return np.sort(values[np.argsort(-counts, kind="stable")[:_MAX_TIED_VALUES]])
