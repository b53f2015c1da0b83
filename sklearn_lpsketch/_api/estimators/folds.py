"""Follow a path on each fold of a cross-validation, through joblib."""

import threading
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from sklearn.model_selection import check_cv

from ..._refine.plan import Plan
from ..._rows.blas import BLAS
from ..._rows.block import Block
from ..._rows.matrix import Array
from ..._rows.memory import MemoryStorage
from ..._rows.passes import Pass
from ..._rows.rows import Observer, Rows, Storage, in_any_order, open_rows
from ..._rows.threads import count_threads
from ..inputs.arrays import as_weights
from ..inputs.kinds import is_dask
from ..inputs.pairing import computed_beside
from ..inputs.read import read_inputs
from ..progress import FitCounter
from .path import QuantilePath, follow_path
from .scoring import targets_beside

# After an error, each of joblib's threads gets so many seconds to end.
_GRACE = 2.0

# The rows to train on, and those that are held out.
Split = tuple[Array, Array]


@dataclass(frozen=True)
class Folds:
    """The rows, and their splits. A fold is the same rows with other weights."""

    X: Any  # stored rows in memory, or else the caller's Dask collection and its y
    y: Any
    weight: Array
    splits: list[Split]

    @classmethod
    def of(
        cls, cv: Any, storage: Storage, X: Any, y: Any, weight: Any, groups: Any
    ) -> "Folds":
        n_rows, groups = storage.shape[0], computed_beside(X, groups, "groups")
        if isinstance(storage, MemoryStorage):
            targets, weight = storage.y[:, 0], storage.weight
        else:
            targets, weight = targets_beside(X, y, weight)
        weight = np.ones(n_rows) if weight is None else as_weights(weight, n_rows)
        stand_in = np.empty((n_rows, 0)) if is_dask(X) or not hasattr(X, "shape") else X
        splits = list(check_cv(cv).split(stand_in, targets, groups))
        if not splits or not all(
            weight[rows].any() for split in splits for rows in split
        ):
            raise ValueError(
                "cv must give at least one split, and each needs training rows and "
                "held-out rows whose weights are not all zero."
            )
        return (
            cls(X, y, weight, splits)
            if is_dask(X)
            else cls(storage, None, weight, splits)
        )

    def only(self, rows: Array) -> Storage:
        """Return the storage in which the other rows have no weight."""
        n_rows = len(self.weight)
        weight = self.weight * np.bincount(np.arange(n_rows)[rows], minlength=n_rows)
        if isinstance(self.X, MemoryStorage):
            return replace(self.X, weight=weight)
        return read_inputs(self.X, self.y, weight).storage


class _Watch(Observer):
    """Lets folds in this process report their fits, and be called off.

    A copy in another process does neither.
    """

    def __init__(self, counter: FitCounter | None = None) -> None:
        self.counter, self.is_called_off = counter, False
        self.threads: set[threading.Thread] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def pass_began(self, name: str) -> None:
        if self.is_called_off:
            raise CancelledError

    def count(self, fold: int) -> None:
        if self.counter is not None:
            self.counter.count(fold)


def held_out_losses(
    folds: Folds, plan: Plan, alphas: Array, n_jobs: int | None, counter: FitCounter
) -> tuple[Array, list[str]]:
    """Return each penalty's loss on each fold, and the text of any warnings.

    A loss is NaN if a callback had its fold skipped.
    """
    n_threads, count = count_threads(n_jobs), len(folds.splits)
    n_workers = get_active_backend()[1] if n_jobs is None else None
    n_workers = min(
        count_threads(n_workers) if n_workers not in (None, 1) else n_threads, count
    )
    if is_dask(folds.X):  # its scheduler already has the cores
        n_workers = 1
    watch, losses = _Watch(counter), np.full((len(alphas), count), np.nan)
    texts: list[str] = []
    own_threads = max(n_threads // n_workers, 1)
    jobs = (
        delayed(_fit_fold)(
            replace(folds, splits=[split]), number, plan, alphas, own_threads, watch
        )
        for number, split in enumerate(folds.splits)
    )
    # While folds share the cores, none may let BLAS have them back.
    with BLAS.single_threaded() if n_workers > 1 else nullcontext():
        try:
            for number, found in enumerate(_parallel(n_workers)(jobs)):
                if found is not None:
                    losses[:, number], warning = found
                    counter.complete(number)
                    texts += [warning] if warning else []
        except BaseException:
            watch.is_called_off = True  # joblib cannot stop threads
            for thread in watch.threads - {threading.current_thread()}:
                thread.join(_GRACE)
            raise
    return losses, texts


def _parallel(n_workers: int) -> Any:
    try:
        return Parallel(n_workers, prefer="threads", return_as="generator")
    except ValueError:  # this back end gives its results only at the end
        return Parallel(n_workers, prefer="threads")


def _fit_fold(
    fold: Folds, number: int, plan: Plan, alphas: Array, n_jobs: int, watch: _Watch
) -> tuple[Array, str] | None:
    """Return the held-out losses, and the text of any warning."""
    if number and watch.counter is not None and watch.counter.should_stop:
        return None
    watch.threads.add(threading.current_thread())
    ((train, test),) = fold.splits
    follow = partial(
        follow_path, plan=plan, alphas=alphas, on_fit=partial(watch.count, number)
    )
    with open_rows(fold.only(train), n_jobs, watch) as rows:
        path, warning = in_any_order(rows, follow)
    with open_rows(fold.only(test), n_jobs, watch) as rows:
        return in_any_order(rows, partial(_mean_losses, path, plan)), warning


def _mean_losses(path: QuantilePath, plan: Plan, rows: Rows) -> Array:
    """Return each fit's weighted mean pinball loss, averaged over the quantiles."""
    levels = [loss.above / 2 for loss in plan.losses]
    sums = rows.run(Pass("score", partial(_pinball_sums, path, levels), add))
    return np.asarray(sums[1:] / sums[0] / len(levels))


def _pinball_sums(path: QuantilePath, levels: list[float], block: Block) -> Array:
    """Return the sum of the weights, and then each fit's loss."""
    test, total = block.take(np.flatnonzero(block.weight)), np.zeros(len(path.alphas))
    for level, coefs, intercepts in zip(levels, path.coefs, path.intercepts, strict=True):
        residual = test.stored_y - test.X @ coefs - intercepts
        total += test.weight @ np.maximum(level * residual, (level - 1) * residual)
    return np.concatenate([[test.weight.sum()], total])
