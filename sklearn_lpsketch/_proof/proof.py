"""The only source of results: it evaluates coefficients, and bounds them from below."""

from dataclasses import dataclass, replace

import numpy as np

from .._objective.loss import Loss
from .._rows.block import join
from .._rows.matrix import Array
from .._rows.passes import Search
from .._solvers.problem import Problem
from .bound import lower_bound
from .evaluation import NO_DUALS, Duals, Sums, evaluation_pass
from .left_out import column_pulls
from .regression import Regression

# The gap that `eps=0` promises.
EXACT_GAP = 1e-9
# A fit is perfect if its mean residual is below this share of the spread of y.
_PERFECT = 2e-9


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The caller's coefficients, intercept first, and their standardised objective."""

    coef: Array
    objective: float
    sums: Sums
    duals: Duals


@dataclass(frozen=True)
class Result:
    """In the caller's units. The objective and its bound are ``(p * total)**(1/p)``."""

    coef: Array
    objective: float
    lower_bound: float
    gap: float


class Proof:
    """What is known for certain about one target and loss."""

    def __init__(
        self, regression: Regression, loss: Loss, target: int, eps: float
    ) -> None:
        self.regression, self.loss, self.target = regression, loss, target
        self.eps = max(eps, EXACT_GAP)
        self._bound = 0.0  # for the directions that the basis spans

    def evaluate(self, coef: Array, duals: Duals = NO_DUALS) -> Search[Evaluation]:
        """Make a pass that finds the objective of `coef`, and sums the `duals`."""
        coef = np.array(coef, dtype=np.float64)
        coef.flags.writeable = False
        held = np.sort(duals.held).astype(np.int64)
        is_new = held >= 0
        is_new[1:] &= held[1:] != held[:-1]
        duals = replace(duals, held=held[is_new])
        sums = yield evaluation_pass(
            self.loss, self.target, coef, duals, self.regression.collinear
        )
        sums = sums._replace(held=(join(sums.held),))  # frees the pieces
        objective, penalty = sums.loss, self.regression.penalty
        if penalty is not None:
            objective += penalty.value(self._standardised(coef), self.loss.p)
        if (left_out := self.regression.left_out) is not None:
            first = int(self.regression.rows.frame.intercept)
            objective += left_out.value(self._standardised(coef)[first:])
        if not (np.isfinite(objective) and np.isfinite(coef).all()):
            objective = np.inf
        return Evaluation(coef, objective, sums, duals)

    def certify(self, evaluation: Evaluation, held_duals: Array) -> None:
        """Raise the bound if these duals allow.

        They belong to the held rows in the order of their index, and then to the
        penalty's rows.
        """
        regression, sums = self.regression, evaluation.sums
        block, n_penalty_rows = join(sums.held), regression.n_penalty_rows
        if len(held_duals) != len(block) + n_penalty_rows:
            return
        design, weight = regression.design(block)
        penalised = regression.penalty_residual(self._standardised(evaluation.coef))
        residual = np.concatenate([*sums.held_residual, penalised])
        loss = self.loss.symmetric_after(len(block), n_penalty_rows)
        held = Problem(design, residual, weight, loss, sums.pull, None, n_penalty_rows)
        objective = evaluation.objective
        bound, change = lower_bound(
            held, self.loss, sums, held_duals, objective, self.eps
        )
        if regression.left_out is not None:
            pull, norms = column_pulls(sums, block, held_duals[: len(block)], self.loss)
            bound -= objective * regression.left_out.cost(pull, norms, change)
        if self._bound < bound < np.inf:
            self._bound = bound

    def gap(self, evaluation: Evaluation) -> float:
        """Return the relative gap among the directions that the basis spans."""
        return self._gap(evaluation, self._bound)

    def result(self, evaluation: Evaluation, is_certified: bool = True) -> Result:
        """Return the evaluated coefficients with all that is proved about them."""
        frame = self.regression.rows.frame
        unit = frame.y_units(self.target)[1] * frame.weight_scale ** (1 / self.loss.p)
        objective = unit * self.loss.norm(evaluation.objective)
        if not np.isfinite(objective):
            raise ValueError("The fit is too large for float64. Rescale X or y.")
        if not is_certified:
            return Result(evaluation.coef, objective, np.nan, np.nan)
        bound = self._bound if self.regression.spans_every_direction else 0.0
        least = min(unit * self.loss.norm(bound), objective)
        return Result(evaluation.coef, objective, least, self._gap(evaluation, bound))

    def _gap(self, evaluation: Evaluation, bound: float) -> float:
        """Return ``objective / bound - 1``, or 0 for a perfect fit that it would fail."""
        upper, lower = self.loss.norm(evaluation.objective), self.loss.norm(bound)
        gap = max(upper / lower - 1, 0.0) if lower > 0 else np.inf
        data, loss = self.regression.data, self.loss
        negligible = _PERFECT * data.spread[self.target] * loss.least_side
        negligible *= data.total_weight ** (1 / loss.p)
        is_perfect = loss.norm(evaluation.sums.loss) <= negligible >= upper - lower
        return 0.0 if is_perfect and gap > self.eps else gap

    def _standardised(self, coef: Array) -> Array:
        return coef / self.regression.rows.frame.y_units(self.target)[1]
