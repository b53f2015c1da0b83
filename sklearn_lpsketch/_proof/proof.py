"""The only source of results: it evaluates coefficients, and bounds them from below."""

from dataclasses import dataclass, replace
from itertools import product
from weakref import WeakSet

import numpy as np

from .._objective.loss import Loss
from .._objective.objective import Objective
from .._rows.block import join
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.overview import Overview
from .._rows.passes import Search
from .._solvers.problem import Problem
from .bound import lower_bound
from .evaluation import Duals, Sums, evaluation_pass
from .left_out import column_correlations
from .regression import Regression
from .statement import Statement

# The gap that `eps=0` promises.
EXACT_GAP = 1e-9
# A fit is perfect if its mean residual is below this share of the spread of y.
PERFECT = 2e-9
# An error in the residuals below this share of that spread is not seen beside any fit.
_UNSEEN = 1e-12
# An objective may be too low by this share of itself, through rounding.
OBJECTIVE_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The caller's coefficients, intercept first, and their standardised objective.

    That is infinite if they break a constraint.
    """

    coef: Array
    objective: float
    sums: Sums
    duals: Duals
    regression: Regression


@dataclass(frozen=True)
class Result:
    """In the caller's units. The objective and its bound are ``(p * total)**(1/p)``."""

    coef: Array
    objective: float
    lower_bound: float
    gap: float
    is_contradicted: bool = False  # whether a bound was found to be above an objective


class Proof:
    """Built once from the caller's request. Every route that is tried adds to it."""

    def __init__(
        self,
        data: Overview,
        objective: Objective,
        eps: float,
        is_restricted: bool = False,
    ) -> None:
        self.statement = Statement(data, objective, is_restricted)
        pairs = product(range(data.rows.storage.n_targets), objective.losses)
        self.claims = tuple(
            Claim(self.statement, loss, target, eps) for target, loss in pairs
        )

    @property
    def data(self) -> Overview:
        return self.statement.data

    @property
    def is_settled(self) -> bool:
        """Whether every incumbent is proved to be the optimum."""
        return all(claim.gap() <= EXACT_GAP for claim in self.claims)

    def coefficients(self) -> Array:
        """Return each incumbent's as a row."""
        return np.array([claim.incumbent.coef for claim in self.claims])


class Claim:
    """What is known for certain about one target and loss.

    The *incumbent* is the evaluation that will be the result.
    """

    def __init__(self, statement: Statement, loss: Loss, target: int, eps: float) -> None:
        self._statement, self.loss, self.target = statement, loss, target
        self.eps = max(eps, EXACT_GAP)
        self._unit = statement.data.rows.frame.y_units(target)[1]
        self._evaluations: WeakSet[Evaluation] = WeakSet()
        self._incumbent: Evaluation | None = None
        self._bound = 0.0
        self._ceiling = np.inf  # the least objective yet seen, plus its rounding

    @property
    def has_incumbent(self) -> bool:
        return self._incumbent is not None

    @property
    def incumbent(self) -> Evaluation:
        assert self._incumbent is not None
        return self._incumbent

    def evaluate(
        self, regression: Regression, coef: Array, duals: Duals
    ) -> Search[Evaluation]:
        """Make a pass that finds the objective of `coef`, and sums the `duals`."""
        if regression.statement is not self._statement:
            raise ValueError("These coordinates belong to another proof.")
        coef = np.array(coef, dtype=np.float64)
        coef.flags.writeable = False
        working_set = np.sort(duals.working_set).astype(np.int64)
        is_new = working_set >= 0
        is_new[1:] &= working_set[1:] != working_set[:-1]
        duals = replace(duals, working_set=working_set[is_new])
        sums = yield evaluation_pass(
            self.loss, self.target, coef, duals, regression.collinear
        )
        sums = sums._replace(working_set=(join(sums.working_set),))  # frees the pieces
        objective, weight = sums.loss, regression.data.total_weight
        if term := self._statement.term:
            penalty = term.value(coef / self._unit, weight, self._unit)
            objective += penalty if term.allows(coef) else np.inf
        if not (
            np.isfinite(objective) and self._is_computable(regression, coef, objective)
        ):
            objective = np.inf
        evaluation = Evaluation(coef, objective, sums, duals, regression)
        self._evaluations.add(evaluation)
        self._ceiling = min(
            self._ceiling, objective * (1 + OBJECTIVE_ROUNDING) + sums.rounding
        )
        # Beside gross outliers the objectives may be equal; then the later fit is better.
        if not self._incumbent or objective <= self._incumbent.objective * (1 + 1e-14):
            self.adopt(evaluation)
        return evaluation

    def _is_computable(
        self, regression: Regression, coef: Array, objective: float
    ) -> bool:
        """Whether the terms leave the residuals enough digits, in twice the precision."""
        terms = np.abs(coef) @ regression.column_size / self._unit
        usual = self.loss.norm(objective / regression.data.total_weight)
        return bool(MACHINE_EPS**2 * terms <= OBJECTIVE_ROUNDING * usual + _UNSEEN)

    def adopt(self, evaluation: Evaluation | None) -> None:
        """Make this the incumbent, whether or not it is the best. None starts afresh."""
        self._incumbent = evaluation and self._own(evaluation)

    def certify(self, evaluation: Evaluation, working_set_duals: Array) -> None:
        """Raise the bound if these duals allow.

        They belong to the working set in the order of its index, and then to the term's.
        """
        regression, sums = self._own(evaluation).regression, evaluation.sums
        block, n_term_rows, left_out = (
            join(sums.working_set),
            regression.n_term_rows,
            regression.left_out,
        )
        if (
            len(working_set_duals) != len(block) + n_term_rows
            or not regression.is_complete
        ):
            return
        if left_out is not None and evaluation.coef[left_out.columns].any():
            return
        design, weight = regression.design(block)
        of_term = regression.term_residual(evaluation.coef / self._unit, self.target)
        residual = np.concatenate([*sums.working_set_residual, of_term])
        loss = self.loss.symmetric_after(len(block), n_term_rows)
        gradient, plq = sums.negative_gradient, regression.plq(self.target)
        working_set = Problem(
            design, residual, weight, loss, gradient, None, n_term_rows, plq
        )
        objective = evaluation.objective
        bound, change = lower_bound(
            working_set,
            self.loss,
            sums,
            working_set_duals,
            objective,
            self.eps,
            regression.loose,
        )
        if left_out is not None:
            correlation, norms = column_correlations(
                sums, block, working_set_duals[: len(block)], self.loss
            )
            sizes = self._statement.objective.correlation_size(correlation)
            bound -= objective * left_out.cost(sizes, norms, change)
        if self._bound < bound < np.inf:
            self._bound = bound

    def gap(self, evaluation: Evaluation | None = None) -> float:
        """Return ``objective / bound - 1``, by default for the incumbent.

        It is 0 for a perfect fit that would fail by it, unless it pays a penalty.
        """
        if not (evaluation := evaluation or self._incumbent):
            return np.inf
        upper, lower = map(self.loss.norm, (evaluation.objective, self._valid_bound))
        gap = max(upper / lower - 1, 0.0) if lower > 0 else np.inf
        if gap > self.eps and self.is_negligible(evaluation.objective):
            term = self._statement.term
            is_unpaid = evaluation.objective == evaluation.sums.loss
            return 0.0 if is_unpaid or (term and term.is_idle(evaluation.coef)) else gap
        return gap

    def is_negligible(self, total: float) -> bool:
        """Return whether a sum of losses is negligible beside the spread of y."""
        data, loss = self._statement.data, self.loss
        negligible = PERFECT * data.spread[self.target] * loss.least_side
        return bool(loss.norm(total) <= negligible * data.total_weight ** (1 / loss.p))

    def result(self, is_certified: bool) -> Result:
        """Return the incumbent with all that is proved about it."""
        best, frame = self.incumbent, self._statement.data.rows.frame
        unit = self._unit * frame.weight_scale ** (1 / self.loss.p)
        objective = unit * self.loss.norm(best.objective)
        if (term := self._statement.term) and not term.allows(best.coef):
            raise ValueError(
                "Rounding left no fit that meets the constraints. Rescale them."
            )
        if not np.isfinite(objective):
            raise ValueError("The fit is too large for float64. Rescale X or y.")
        if not is_certified:
            return Result(best.coef, objective, np.nan, np.nan)
        least = min(unit * self.loss.norm(self._valid_bound), objective)
        return Result(
            best.coef, objective, least, self.gap(), self._bound > self._ceiling
        )

    @property
    def _valid_bound(self) -> float:
        """A bound above some fit's objective is false, and then none is trusted."""
        return 0.0 if self._bound > self._ceiling else self._bound

    def _own(self, evaluation: Evaluation) -> Evaluation:
        if evaluation not in self._evaluations:
            raise ValueError("This evaluation was not made by this proof.")
        return evaluation
