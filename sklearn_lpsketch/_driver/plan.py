"""What the caller asks of a regression, and what comes back."""

from dataclasses import dataclass

from .._rows.matrix import Array
from .._solvers.loss import Loss
from .subspace import Sampling


@dataclass(frozen=True)
class Plan:
    """Every target is fitted with every loss; the losses share one p."""

    losses: tuple[Loss, ...]
    eps: float
    alpha: float
    fit_intercept: bool
    certify: bool
    sample_size: int | None
    max_passes: int
    sampling: Sampling

    @property
    def p(self) -> float:
        return self.losses[0].p

    @property
    def least_side(self) -> float:
        return min(loss.least_side for loss in self.losses)


@dataclass(frozen=True)
class Model:
    """One entry or row for each target and loss, in the caller's units.

    `objective` and `lower_bound` are ``(p * total loss)**(1/p)``.
    """

    coef: Array
    intercept: Array
    objective: Array
    lower_bound: Array
    gap: Array
    is_proved: Array
    total_weight: float
    rank: int
    sample_size: int
    n_passes: int
