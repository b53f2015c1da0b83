"""What the caller asks for: an objective, and how to go about it."""

from dataclasses import dataclass, replace
from typing import Any

from .._objective.loss import Loss
from .._objective.objective import Objective
from .._proof.proof import Proof
from .._proof.regression import Regression
from .._rows.matrix import Array
from .._rows.overview import Overview, standardise
from .._rows.rows import Rows
from .._sketch.settings import Penalised, Sampling


@dataclass(frozen=True)
class Plan:
    objective: Objective
    eps: float
    certify: bool
    sample_size: int | None
    max_passes: int
    sampling: Sampling
    needs_rank: bool = True  # a penalised fit can do without it
    is_binding: bool = False  # whether coordinates should expect active inequalities
    passes_made: int = 0  # by a route that gave up
    # Coefficients to start from: a row for each task, with any intercept first.
    start: Array | None = None

    @property
    def p(self) -> float:
        return self.objective.p

    @property
    def losses(self) -> tuple[Loss, ...]:
        return self.objective.losses

    def penalised(self, proof: Proof) -> Penalised:
        return Penalised(proof.statement.term, self.needs_rank, self.is_binding)

    def has_other_coordinates(self, regression: Regression) -> bool:
        """Whether ones that expect active inequalities would differ from these.

        The usual ones stretch a direction that the data hardly sees. Inequalities that
        limit it then look nearly parallel, and rounding hides their differences.
        """
        is_mixed = regression.coordinates.mixed.size > 0
        return is_mixed and self.objective.constraints is not None and not self.is_binding

    def with_objective(self, **changes: Any) -> "Plan":
        return replace(self, objective=replace(self.objective, **changes))


def standardised(rows: Rows, plan: Plan) -> Overview:
    """Return the rows in the units in which a proof wants them."""
    return standardise(rows.reframe(intercept=plan.objective.fit_intercept))
