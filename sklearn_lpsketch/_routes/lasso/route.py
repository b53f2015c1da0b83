"""The lasso on a working set of columns, with the certificate checked on all of them.

Fit the working set exactly. A column outside it may stay at zero if its correlation,
which is its sum with the duals, is within its penalty. Add the worst of the others, and
repeat.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._objective.objective import places
from ..._proof.proof import Proof
from ..._refine.growth import LEAST_ADDED, grow_columns, violating_columns
from ..._refine.outcome import Fit, GaveUp
from ..._refine.plan import Plan
from ..._refine.task import make_tasks
from ..._rows import limits
from ..._rows.finite import require_finite
from ..._rows.matrix import NO_ROWS, Array
from ..._rows.overview import Overview
from ..._rows.passes import fuse
from ..._rows.rows import Observer
from ..._rows.views import with_columns
from .left_out import certify_all_columns, correlation_pass, widened

# The working set may add this many times its columns at a time.
_GROWTH = 2
# A column that the last fit did not use stays if its correlation is this share of its
# penalty.
_STAYING = 0.75
# A correlation may be wrong by this share of its column's norm, through rounding.
_ROUNDING = 1e-9
# A working set of this share of the columns is not worth its copy, or its second proof.
_MOST_SHARE = 0.75


class _WithoutGaps(Observer):
    """Passes on all but the gaps, which for a working set are not the problem's."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def pass_began(self, name: str) -> None:
        self._observer.pass_began(name)

    def pass_ended(self, name: str, seconds: float) -> None:
        self._observer.pass_ended(name, seconds)
        self.should_stop = self._observer.should_stop


class Lasso:
    """Fits one penalty after another, each from what the last one found.

    `fit_columns` finds the exact fit of a working set, as a problem of its own.
    """

    def __init__(self, data: Overview, fit_columns: Callable[[Proof, Plan], Fit]) -> None:
        self._fit_columns = fit_columns
        self._data, self._width = data, data.rows.storage.shape[1]
        self._columns, self._subset = NO_ROWS, data
        # For each column: its correlation in the units of alpha, and the scale of that.
        self.correlation: Array | None = None
        self.norms = np.ones(self._width)

    def fit(self, proof: Proof, plan: Plan) -> Fit | GaveUp:
        """Give up if most of the columns are needed."""
        data, alpha = self._data, np.broadcast_to(plan.objective.alpha, self._width)
        alpha = alpha * plan.objective.l1_ratio
        first = int(plan.objective.fit_intercept)
        is_chosen = alpha == 0
        if plan.start is not None:
            is_chosen |= plan.start[:, first:].any(axis=0)
        if self.correlation is None:
            self.measure_correlations(plan)
        is_chosen = self._enlarged(is_chosen, alpha)
        if len(self._columns) <= 1.2 * is_chosen.sum() + LEAST_ADDED:  # saves a copy
            is_chosen[self._columns] = True
        plan, was_dropped = replace(plan, needs_rank=False), np.zeros(self._width, bool)
        for n_rounds in range(1, plan.max_passes + 1):
            if self._are_all_due(is_chosen, alpha, n_rounds, plan):
                self._columns, self._subset = np.arange(self._width), data
                return GaveUp()
            fit = self._fit_subset(proof, np.flatnonzero(is_chosen), plan, n_rounds)
            assert self.correlation is not None
            correlation = self.correlation + _ROUNDING * self.norms
            is_violated = violating_columns(correlation, alpha, is_chosen).any()
            if proof.is_settled or not is_violated or data.rows.observer.should_stop:
                break
            coefs = proof.coefficients()
            is_idle = ~coefs[:, first:].any(axis=0) & (
                self.correlation < _STAYING * alpha
            )
            is_dropped = is_chosen & is_idle & ~was_dropped  # once only, so that it ends
            was_dropped |= is_dropped
            is_chosen = self._enlarged(is_chosen & ~is_dropped, alpha)
            plan = replace(plan, start=None)
        return fit

    def _are_all_due(
        self, is_chosen: Array, alpha: Array, n_rounds: int, plan: Plan
    ) -> bool:
        """Whether to give up the working set, and fit all the columns."""
        if is_chosen.sum() <= LEAST_ADDED:
            return False
        if self._width > limits.MAX_COLUMNS:  # then most of those chosen were eliminated
            return bool(
                is_chosen.mean() > 0.9 and (~is_chosen).sum() < limits.MAX_COLUMNS / 5
            )
        if n_rounds > 2 and len(self._data.rows) > 2 * self._width:
            # With many rows, the columns that still exceed it will be used.
            is_chosen = is_chosen | (self.correlation > alpha)
        return bool(is_chosen.mean() > _MOST_SHARE or n_rounds == plan.max_passes)

    def measure_correlations(self, plan: Plan) -> None:
        """Estimate the correlations at the plan's start, or at a constant quantile."""
        rows, probe = self._data.rows, self._data.probe
        jobs, starts = [], iter(() if plan.start is None else plan.start)
        for target in range(rows.storage.n_targets):
            for loss in plan.losses:
                constant = np.zeros(rows.width)
                if plan.objective.fit_intercept:
                    constant[0] = np.quantile(probe.stored_y[:, target], loss.above / 2)
                jobs.append(correlation_pass(loss, target, next(starts, constant)))
        correlations, squares = np.swapaxes(rows.run(fuse(jobs)), 0, 1)
        require_finite(rows, correlations[:, 1:])
        first = int(plan.objective.fit_intercept)
        sizes = plan.objective.correlation_size(correlations[:, 1 - first :])
        self._remember(sizes[:, first:], np.sqrt(squares[:, 1:]))

    def _remember(self, correlations: Array, norms: Array) -> None:
        self.correlation = correlations.max(axis=0) / self._data.total_weight
        self.norms = norms.max(axis=0) / self._data.total_weight

    def _enlarged(self, is_chosen: Array, alpha: Array) -> Array:
        """Add the columns that exceed their penalty most, in units of their own size."""
        assert self.correlation is not None
        n_penalised = int(np.count_nonzero(is_chosen & (alpha > 0)))
        # The optimum has no more slopes than there are rows.
        room = max(len(self._data.rows) - n_penalised, n_penalised // 3)
        correlation, norms = (
            self.correlation + _ROUNDING * self.norms,
            np.clip(self.norms, 1e-300, 1e300),
        )
        least, most = int(not is_chosen.any()), min(_GROWTH * n_penalised, room)
        return grow_columns(is_chosen, correlation, alpha, norms, least, most)

    def _fit_subset(self, proof: Proof, columns: Array, plan: Plan, n_rounds: int) -> Fit:
        """Fit these columns, and return the same fit as one of all the columns."""
        data, place = self._data, places(columns, plan.objective.fit_intercept)
        if not np.array_equal(columns, self._columns):
            subset = with_columns(data, columns)
            rows = replace(subset.rows, observer=_WithoutGaps(data.rows.observer))
            self._columns, self._subset = columns, replace(subset, rows=rows)
        start = None if plan.start is None else plan.start[:, place]
        own = replace(
            plan, objective=plan.objective.on_columns(columns), start=start, eps=0.0
        )
        inner = self._fit_columns(Proof(self._subset, own.objective, 0.0), own)
        regression = widened(inner.tasks[0].regression, proof, columns)
        tasks = make_tasks(proof, regression, plan)
        pairs = zip(tasks, inner.tasks, strict=True)
        found = regression.rows.run_together(
            [certify_all_columns(*pair, place) for pair in pairs]
        )
        self._remember(
            *np.swapaxes(found, 0, 1)[:, :, int(plan.objective.fit_intercept) :]
        )
        for task in tasks:
            task.n_passes = n_rounds
        return replace(inner, tasks=tasks, rank=None)
