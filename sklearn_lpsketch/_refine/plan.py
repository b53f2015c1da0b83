"""What the caller asks for."""

from dataclasses import dataclass

import numpy as np

from .._objective.loss import Loss
from .._rows.matrix import Array
from .._sketch.settings import Penalised, Sampling


@dataclass(frozen=True)
class Plan:
    """Every target is fitted with every loss; the losses share one p."""

    losses: tuple[Loss, ...]
    eps: float
    alpha: Array | float  # one number, or one for each column
    fit_intercept: bool
    certify: bool
    sample_size: int | None
    max_passes: int
    sampling: Sampling
    needs_rank: bool = True  # a penalised fit can do without it
    passes_made: int = 0  # by a route that was given up
    # Coefficients to start from: a row for each task, with any intercept first.
    start: Array | None = None

    @property
    def p(self) -> float:
        return self.losses[0].p

    @property
    def is_penalised(self) -> bool:
        return bool(np.count_nonzero(self.alpha))

    @property
    def penalised(self) -> Penalised:
        return Penalised(self.alpha, self.needs_rank)

    @property
    def least_side(self) -> float:
        return min(loss.least_side for loss in self.losses)

    @property
    def needs_optimum(self) -> bool:
        """Whether to ignore eps: it saves nothing for p = 2, and a lasso needs zeros."""
        return self.p == 2 or (self.p == 1 and self.is_penalised)
