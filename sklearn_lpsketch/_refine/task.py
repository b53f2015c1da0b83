"""One target and loss to fit, and the passes that it may spend."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._kernels import kernels
from .._objective.loss import Loss
from .._proof.evaluation import Duals
from .._proof.proof import EXACT_GAP, Evaluation, Proof
from .._proof.regression import Regression
from .._rows import random
from .._rows.matrix import Array
from .._rows.passes import Pass, Search
from .._solvers.problem import Problem
from .working_set import WorkingSet

# At the default eps of 0.01, or any smaller, a coefficient may be this many standard
# errors from the exact one. A larger eps allows proportionally more.
_STANDARD_ERRORS, _DEFAULT_EPS = 0.3, 0.01
# The gap that an exact fit tries for, to be safely within the one that it promises.
_EXACT_AIM = 1e-11


@dataclass
class Task:
    proof: Proof
    eps: float  # 0 if only the optimum itself will do
    column_size: Array
    max_passes: int
    seed: int
    report: Callable[[float], None]
    n_passes: int = 0
    # A row with zero residual has many subgradients, and it takes the right mix of them
    # to prove anything. Moving each target at random, by up to this, lets the
    # coefficients' last digits choose that mix. Objective and bound are for the true y.
    dither: float = 0.0
    incumbent: Evaluation | None = field(default=None, repr=False)
    # The duals that gave the bound: the pass's, and the held rows'.
    certificate: tuple[Duals, Array] | None = field(default=None, repr=False)

    @property
    def regression(self) -> Regression:
        return self.proof.regression

    @property
    def loss(self) -> Loss:
        return self.proof.loss

    @property
    def target(self) -> int:
        return self.proof.target

    @property
    def n_in_tail(self) -> float:
        """About how many rows are on the smaller side of the fit."""
        return len(self.regression.rows) * self.loss.least_side / 2

    @property
    def is_exact(self) -> bool:
        return self.eps <= EXACT_GAP

    @property
    def wanted_gap(self) -> float:
        return _EXACT_AIM if self.is_exact else self.eps

    @property
    def allowed_standard_errors(self) -> float:
        return _STANDARD_ERRORS * max(self.eps / _DEFAULT_EPS, 1.0)

    @property
    def passes_left(self) -> int:
        """The passes that may follow. After a request to stop, enough for a result."""
        left = self.max_passes - self.n_passes
        return (
            min(left, self.incumbent is None)
            if self.regression.rows.observer.should_stop
            else left
        )

    @property
    def dither_seed(self) -> int:
        return random.child_seed(self.seed, "dither")

    def fresh_seed(self, purpose: str) -> int:
        return random.child_seed(self.seed, f"{purpose} {self.n_passes}")

    def run(self, job: Pass[Any]) -> Search[Any]:
        self.n_passes += 1
        return (yield job)

    def evaluate(self, coef: Array, duals: Duals) -> Search[Evaluation]:
        """Have the proof evaluate the caller's coefficients, and keep the best so far."""
        self.n_passes += 1
        duals = replace(duals, dither=self.dither, seed=self.dither_seed)
        evaluation = yield from self.proof.evaluate(coef, duals)
        # Beside gross outliers the objectives may be equal; then the later fit is better.
        if self.incumbent is None or evaluation.objective <= self.incumbent.objective * (
            1 + 1e-14
        ):
            self.incumbent = evaluation
        self.report(self.gap())
        return evaluation

    def gap(self) -> float:
        return np.inf if self.incumbent is None else self.proof.gap(self.incumbent)

    def problem(self, rows: WorkingSet, pull: Array | None = None) -> Problem:
        return rows.problem(self.loss, self.target, pull)

    def sampled_problem(self, rows: WorkingSet) -> Problem:
        """Return the dithered problem in which these rows stand for all of them."""
        problem = self.problem(rows)
        y, weight = problem.y, rows.weight * rows.inverse_probability
        if self.dither:
            draws = kernels.row_uniform(self.dither_seed, rows.block.index)
            y = y + rows.padded(self.dither * (2 * draws - 1))
        return Problem(
            rows.design, y, weight, problem.loss, None, None, rows.n_penalty_rows
        )
