"""Choose the strength of the curves' penalty by the pinball loss on held-out rows."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold

from ..._refine.plan import Plan
from ..._rows.memory import MemoryStorage
from ..estimators.folds import Folds, held_out_losses
from ..progress import FitCounter

# They have no unit, as the penalty and the loss are both in the units of y.
ALPHAS = np.geomspace(1e-1, 1e-5, 9)
_N_FOLDS = 5
# Beyond the first number of rows, one split chooses as well as several. It trains on up
# to the second number, and holds out up to the third.
_MANY_ROWS, _MOST_TRAINING, _MOST_HELD_OUT = 2_000, 20_000, 100_000


@dataclass(frozen=True)
class Trial:
    """The folds to try. A penalty that suits them, times `share`, suits all the rows."""

    folds: Folds
    share: float = 1.0

    @classmethod
    def of(
        cls, cv: Any, storage: MemoryStorage, X: Any, groups: Any, seed: int
    ) -> "Trial":
        """Unless `cv` is a splitter, shuffle: rows are often sorted by a feature."""
        if not (cv is None or isinstance(cv, Integral)):
            return cls(Folds.of(cv, storage, X, None, None, groups))
        weight = np.ones(storage.shape[0]) if storage.weight is None else storage.weight
        rows = np.random.default_rng(seed).permutation(np.flatnonzero(weight))
        if cv is not None or len(rows) <= _MANY_ROWS:
            splits = KFold(min(_N_FOLDS, len(rows)) if cv is None else cv).split(rows)
            return cls(
                Folds(storage, None, weight, [(rows[a], rows[b]) for a, b in splits])
            )
        usual = len(rows) - len(rows) // _N_FOLDS
        count = min(usual, _MOST_TRAINING)
        return cls(
            Folds(storage, None, weight, [(rows[:count], rows[count:][:_MOST_HELD_OUT])]),
            count / usual,
        )

    def best_alpha(self, plan: Plan, n_jobs: int | None, counter: FitCounter) -> float:
        """The folds' fits are not kept, so it is no matter if one cannot be proved."""
        losses = held_out_losses(self.folds, plan, ALPHAS, n_jobs, counter)[0]
        return self.share * float(ALPHAS[np.nanmean(losses, axis=1).argmin()])
