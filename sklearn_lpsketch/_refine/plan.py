"""What the caller asks for: an objective, and how to go about it."""

from dataclasses import dataclass, replace
from typing import Any

from .._objective.loss import Loss
from .._objective.objective import Objective
from .._proof.proof import Proof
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
        return Penalised(proof.statement.term, self.needs_rank)

    def with_objective(self, **changes: Any) -> "Plan":
        return replace(self, objective=replace(self.objective, **changes))


def standardised(rows: Rows, plan: Plan) -> Overview:
    """Return the rows in the units in which a proof wants them."""
    return standardise(rows.reframe(intercept=plan.objective.fit_intercept))
