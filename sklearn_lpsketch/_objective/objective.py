"""What the caller asks to minimise."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.matrix import Array
from .loss import Loss
from .terms import Term


@dataclass(frozen=True)
class Objective:
    """The data's weighted mean loss, plus some small `terms`.

    Every target is fitted with every loss. The losses and the terms share one p.
    """

    losses: tuple[Loss, ...]
    fit_intercept: bool
    alpha: Array | float = 0.0  # one number, or one for each column

    def terms(self, n_columns: int) -> list[Term]:
        """Return the terms beside the data's, for an X with so many columns."""
        if not self.is_penalised:
            return []
        alpha, first = np.broadcast_to(self.alpha, n_columns), int(self.fit_intercept)
        columns = alpha.nonzero()[0]
        return [
            Term.of_columns(
                columns + first, first + n_columns, alpha[columns], Loss(self.p)
            )
        ]

    def on_columns(self, columns: Array) -> "Objective":
        """Return the objective of these columns of X, with the other slopes at zero."""
        return replace(self, alpha=np.take(self.alpha, columns, mode="clip"))

    @property
    def p(self) -> float:
        return self.losses[0].p

    @property
    def least_side(self) -> float:
        return min(loss.least_side for loss in self.losses)

    @property
    def is_penalised(self) -> bool:
        return bool(np.count_nonzero(self.alpha))

    @property
    def is_lasso(self) -> bool:
        return self.p == 1 and self.is_penalised
