"""One target and loss to fit, and the passes that it may spend."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._kernels import kernels
from .._objective.loss import Loss
from .._proof.evaluation import Duals
from .._proof.proof import EXACT_GAP, Claim, Proof
from .._proof.regression import Regression
from .._rows import random
from .._rows.matrix import Array
from .._rows.passes import Pass, Search
from .._sketch.subspace import Subspace
from .._solvers.problem import Problem
from .plan import Plan
from .working_set import WorkingSet

# At the default eps of 0.01, or any smaller, a coefficient may be this many standard
# errors from the exact one. A larger eps allows proportionally more.
_STANDARD_ERRORS, _DEFAULT_EPS = 0.3, 0.01
# The gap that an exact fit tries for, to be safely within the one that it promises.
_EXACT_AIM = 1e-11
# The most passes before other coordinates are tried, if there are any.
_FIRST_ATTEMPT = 10


@dataclass
class Task:
    claim: Claim
    regression: Regression
    eps: float  # 0 if only the optimum itself will do
    max_passes: int
    seed: int
    number: int  # among the proof's claims
    n_passes: int = 0
    # A row with zero residual has many subgradients, and it takes the right mix of them
    # to prove anything. Moving each target at random, by up to this, lets the
    # coefficients' last digits choose that mix. Objective and bound are for the true y.
    dither: float = 0.0
    # The duals that gave the bound: the pass's, and the working set's.
    certificate: tuple[Duals, Array] | None = field(default=None, repr=False)

    @property
    def loss(self) -> Loss:
        return self.claim.loss

    @property
    def target(self) -> int:
        return self.claim.target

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
    def sufficient_gap(self) -> float:
        """A gap that ends the search, although it may have tried for less."""
        return 10 * _EXACT_AIM if self.is_exact else self.eps

    @property
    def allowed_standard_errors(self) -> float:
        return _STANDARD_ERRORS * max(self.eps / _DEFAULT_EPS, 1.0)

    @property
    def passes_left(self) -> int:
        """The passes that may follow. After a request to stop, enough for a result."""
        left = self.max_passes - self.n_passes
        should_stop = self.regression.rows.observer.should_stop
        return min(left, not self.claim.has_incumbent) if should_stop else left

    @property
    def dither_seed(self) -> int:
        return random.child_seed(self.seed, "dither")

    def fresh_seed(self, purpose: str) -> int:
        return random.child_seed(self.seed, f"{purpose} {self.n_passes}")

    def run(self, job: Pass[Any]) -> Search[Any]:
        self.n_passes += 1
        return (yield job)

    def report(self) -> None:
        self.regression.rows.observer.gap_changed(self.number, self.claim.gap())

    def problem(
        self, rows: WorkingSet, negative_gradient: Array | None = None
    ) -> Problem:
        return rows.problem(self.loss, self.target, negative_gradient)

    def sampled_problem(self, rows: WorkingSet) -> Problem:
        """Return the dithered problem in which these rows stand for all of them."""
        problem = self.problem(rows)
        y, weight = problem.y, rows.weight * rows.inverse_probability
        if self.dither:
            draws = kernels.row_uniform(self.dither_seed, rows.block.index)
            y = y + rows.padded(self.dither * (2 * draws - 1))
        return replace(problem, y=y, weight=weight)


def make_tasks(proof: Proof, regression: Regression, plan: Plan) -> list[Task]:
    """Return a task for each claim. Only a plain objective's may stop at eps.

    Least squares is exact at no cost. A lasso needs its zeros, and constraints need the
    same. Nor have their fits the standard errors by which a search stops early.
    """
    is_exact = plan.p == 2 or plan.objective.is_lasso or not plan.objective.is_plain
    eps = 0.0 if is_exact else plan.eps
    seed = plan.sampling.seed_for("refinement")
    max_passes = plan.max_passes
    if plan.has_other_coordinates(regression):
        max_passes = min(max_passes, _FIRST_ATTEMPT)
    return [
        Task(claim, regression, eps, max_passes, seed, number, plan.passes_made)
        for number, claim in enumerate(proof.claims)
    ]


def set_up(proof: Proof, subspace: Subspace, plan: Plan) -> list[Task]:
    """Return the tasks in a subspace's coordinates."""
    offered = subspace.coordinates, subspace.null, subspace.column_size, subspace.ordering
    return make_tasks(proof, Regression(proof.statement, *offered), plan)
