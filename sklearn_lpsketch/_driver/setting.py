"""A regression in working coordinates, and the way back to the caller's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from .._rows.matrix import Array, Matrix, stack_rows, to_dense
from .._rows.rows import Rows
from .._search.band import Band, Penalty
from .._search.direct import evaluate
from .._search.goal import EXACT_GAP, Fit, Goal, Task
from .._search.tangent import Tangents, sum_outside
from .._sketch.sampling import Sample
from .._sketch.span import shorten
from .._sketch.standardize import Overview
from .._solvers.problem import Scales, Solution
from .._solvers.reduced import EXACT, solve
from .plan import Model, Plan
from .subspace import Subspace

# Below this many rows times squared columns, an exact solve is too quick to cut short.
_CHEAP_SOLVE = 1e8
# A penalised coefficient is zero if it moves the loss by less than this share.
_NEGLIGIBLE_EFFECT = 1e-11


@dataclass(frozen=True)
class Setting:
    """The data in coordinates of full rank, and the tasks to be done on it."""

    data: Overview
    subspace: Subspace
    plan: Plan
    penalty: Penalty | None
    rank: int  # of the data, without the penalty's rows

    @classmethod
    def of(cls, data: Overview, subspace: Subspace, plan: Plan) -> "Setting":
        rank, penalty = subspace.span.coordinates.rank, None
        if plan.alpha:
            mirrored = plan.least_side != 1
            penalty = Penalty.of(data.rows, plan.alpha * data.total_weight, mirrored)
            rows = penalty.matrix * penalty.weight ** (1 / plan.p)
            subspace = Subspace.of(stack_rows([subspace.sketch, rows]))
        return cls(data.using(subspace.span.coordinates), subspace, plan, penalty, rank)

    @property
    def rows(self) -> Rows:
        return self.data.rows

    @property
    def is_sparsifying(self) -> bool:
        """Whether the optimum has exact zeros. Only an exact fit can find them."""
        return self.penalty is not None and self.plan.p == 1

    @property
    def tasks(self) -> list[Task]:
        plan = self.plan
        eps = 0.0 if self.is_sparsifying or plan.p == 2 else plan.eps
        pairs = [
            (k, loss) for k in range(self.rows.storage.n_targets) for loss in plan.losses
        ]
        return [
            Task(
                Goal(loss, eps),
                target,
                self.penalty,
                plan.max_passes,
                plan.sampling.seed_for(6),
                partial(self.rows.observer.gap_changed, number),
            )
            for number, (target, loss) in enumerate(pairs)
        ]

    def band(self, sample: Sample) -> Band:
        return Band.of(sample.seen_through(self.rows.frame), self.penalty)

    def probe_band(self) -> Band:
        return self.band(self.data.rough_sample())

    def sketched_band(self, matrix: Matrix, y: Matrix) -> Band:
        """Return the rows of a sketch as a band. They are not rows of the data."""
        coordinates = self.subspace.span.coordinates
        ones = np.ones(matrix.shape[0])
        parts = coordinates.apply(matrix), to_dense(y), ones, ones, np.arange(len(ones))
        return Band.penalised(*parts, coordinates, self.penalty)

    def direct_tolerance(self, band: Band) -> float:
        """Return the relative gap for a solve that nothing will refine."""
        is_cheap = band.design.n_rows * band.design.width**2 < _CHEAP_SOLVE
        if is_cheap or self.is_sparsifying or self.plan.eps <= EXACT_GAP:
            return EXACT
        return min(self.plan.eps / 100, 1e-4)

    def solve(self, band: Band, tolerance: float) -> list[tuple[Task, Solution]]:
        """Solve every task on the band, each quantile starting from its neighbour."""
        tasks, count = self.tasks, len(self.plan.losses)
        solutions: dict[int, Solution] = {}

        def solve_task(number: int, near: Array | None = None) -> None:
            problem = band.inflated_problem(tasks[number].goal.loss, tasks[number].target)
            solutions[number] = solve(problem, tolerance, near)

        def solve_outwards(chain: Array) -> None:
            for inner, outer in pairwise(chain):
                solve_task(outer, solutions[inner].coef)

        tilt = np.array([loss.above - 1 for loss in self.plan.losses])
        order = np.argsort(tilt, kind="stable")
        middle, firsts = np.abs(tilt[order]).argmin(), range(0, len(tasks), count)
        self.rows.each(solve_task, [first + order[middle] for first in firsts])
        if count > 1:
            sides = (order[middle:], order[middle::-1])
            self.rows.each(solve_outwards, [k + side for k in firsts for side in sides])
        return [(task, solutions[number]) for number, task in enumerate(tasks)]

    def trivial_model(self) -> Model:
        """Return the model of a matrix of zeros, for which every fit is optimal."""
        coef, fits = np.zeros(0), []
        for task in self.tasks:
            tangents = Tangents(task.goal.loss, task.target, coef, dither=0.0)
            value = self.rows.run(sum_outside(tangents, np.zeros(0, int), None)).value
            bound = value if self.plan.certify else np.nan
            fits.append(Fit(coef, value, Scales(1.0, value, 0.0, 0.0), bound))
        return self._unscale(fits, [self._expand(fit) for fit in fits], len(self.rows))

    def model(self, fits: Sequence[Fit], band: Band, size: int | None = None) -> Model:
        """Return the fits in the caller's units."""
        coefs = [self._expand(fit) for fit in fits]
        if self.is_sparsifying:
            coefs = [
                self._zero_out(coef, fit) for coef, fit in zip(coefs, fits, strict=True)
            ]
            inverse = self.subspace.span.coordinates.invert
            fits = self.rows.run_together(
                [
                    evaluate(task, band, replace(fit, coef=inverse(coef)))
                    for task, fit, coef in zip(self.tasks, fits, coefs, strict=True)
                ]
            )
        return self._unscale(
            fits, coefs, size or int(np.sum(band.index < len(self.rows)))
        )

    def _is_intercept(self, coef: Array) -> Array:
        return np.arange(len(coef)) < self.plan.fit_intercept

    def _expand(self, fit: Fit) -> Array:
        coef = self.subspace.span.coordinates.expand(fit.coef)
        return shorten(coef, self.subspace.span, self._is_intercept(coef))

    def _zero_out(self, coef: Array, fit: Fit) -> Array:
        effect = np.abs(coef) * self.subspace.span.column_size
        is_zero = effect <= _NEGLIGIBLE_EFFECT * fit.scales.total + fit.scales.rounding
        return np.where(is_zero & ~self._is_intercept(coef), 0.0, coef)

    def _unscale(self, fits: Sequence[Fit], coefs: list[Array], size: int) -> Model:
        frame, plan, tasks = self.rows.frame, self.plan, self.tasks
        targets = [task.target for task in tasks]
        y_scale = np.take(frame.y_scale, targets)
        full = np.array(coefs) * y_scale[:, None]
        coef, intercept = full[:, int(plan.fit_intercept) :], np.zeros(len(fits))
        if plan.fit_intercept:
            intercept = full[:, 0] + np.take(frame.y_centre, targets)
        if frame.centre is not None:
            intercept -= coef @ frame.centre

        unit = y_scale * frame.weight_scale ** (1 / plan.p)
        objective = unit * [plan.losses[0].norm(fit.objective) for fit in fits]
        if not (np.isfinite(objective).all() and np.isfinite(full).all()):
            raise ValueError("The fit is too large for float64. Rescale X or y.")
        bound = unit * [plan.losses[0].norm(fit.bound) for fit in fits]
        gap = np.array(
            [f.gap(Goal(t.goal.loss, plan.eps)) for t, f in zip(tasks, fits, strict=True)]
        )
        return Model(
            coef=np.ascontiguousarray(coef),
            intercept=intercept,
            objective=objective,
            lower_bound=np.minimum(bound, objective),
            gap=gap,
            is_proved=gap <= max(plan.eps, EXACT_GAP),
            total_weight=self.data.total_weight * frame.weight_scale,
            rank=self.rank,
            sample_size=size,
            n_passes=max(fit.n_passes for fit in fits),
        )
