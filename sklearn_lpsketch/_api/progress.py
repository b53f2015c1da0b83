"""Show a fit's passes: printed lines, and scikit-learn's callbacks where it has them."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._kernels import DESCRIPTION
from .._rows.rows import Observer
from .step_names import in_words

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # before scikit-learn 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Stands in where there are no callbacks to support."""

    def with_callbacks(method: Callable[..., Any]) -> Callable[..., Any]:
        return method


# Shorter work in memory gets no line, and its time goes to the next one.
_WORTH_A_LINE = 0.002


class _Progress(Observer):
    """Prints a line for each pass and for the work between, whose times add up."""

    def __init__(self, estimator: Any, context: Any) -> None:
        self._estimator, self._context = estimator, context
        self._task: Any = None
        self._gaps: dict[int, float] = {}
        self._shown_gap, self._work = math.inf, "checking the input"
        self._began = self._last = time.perf_counter()
        self._count, self._pass_seconds = 0, 0.0

    def pass_began(self, name: str) -> None:
        self._end_work()
        if self._context is not None:
            self._task = self._context.subcontext(task_name=name)
            self._task.call_on_fit_task_begin(estimator=self._estimator)

    def pass_ended(self, name: str, seconds: float) -> None:
        self._count += 1
        self._pass_seconds += seconds
        if self._estimator.verbose:
            reading, self._work = in_words(name)
            self._print(f"pass {self._count}: {reading}")
        if self._task is not None:
            self.should_stop |= bool(
                self._task.call_on_fit_task_end(estimator=self._estimator)
            )

    def gap_changed(self, problem: int, gap: float) -> None:
        self._gaps[problem] = gap

    def conclude(self) -> None:
        """Print the totals, and what the estimator now claims."""
        if not self._estimator.verbose:
            return
        self._end_work(is_last=True)
        total, gap = self._last - self._began, np.max(self._estimator.gap_)
        print(
            f"Finished in {total:.3f} s: {self._pass_seconds:.3f} s in {self._count} "
            f"passes over the data, and {total - self._pass_seconds:.3f} s in memory. "
            f"The route was {self._estimator.route_!r}."
        )
        claim = (
            f"The loss is proved to be at most 1 + {gap:.1e} times the least possible."
        )
        print(
            claim if gap < math.inf else "Nothing is proved about this fit.", flush=True
        )

    def _end_work(self, is_last: bool = False) -> None:
        if not self._estimator.verbose:
            return
        gap = max(self._gaps.values(), default=math.inf)
        if gap != self._shown_gap and gap < math.inf:
            self._print(f"{self._work}: gap {gap:.1e}")
        elif is_last or time.perf_counter() - self._last > _WORTH_A_LINE:
            self._print(self._work)
        self._shown_gap = gap

    def _print(self, text: str) -> None:
        before, self._last = self._last, time.perf_counter()
        print(f"{self._last - before:8.3f} s  {text}", flush=True)


@contextmanager
def _callback_task(
    estimator: Any, name: str, n_subtasks: int | None, X: Any, y: Any, weight: Any
) -> Iterator[Any]:
    """Give the callbacks' context for a method decorated `with_callbacks`, or None."""
    if not getattr(estimator, "_skl_callbacks", None):
        yield None
        return
    context = estimator._init_callback_context(name, max_subtasks=n_subtasks)
    at_begin = at_end = None if weight is None else {"sample_weight": weight}
    if hasattr(estimator, "_get_manual_callback_params"):  # from scikit-learn 1.10
        by_hook = estimator._get_manual_callback_params(weight)
        at_begin, at_end = (
            by_hook.get("on_fit_task_begin"),
            by_hook.get("on_fit_task_end"),
        )
    data = {"estimator": estimator, "X": X, "y": y}
    context.call_on_fit_task_begin(**data, metadata=at_begin)
    yield context
    context.call_on_fit_task_end(**data, metadata=at_end, reconstruction_attributes={})


@contextmanager
def progress(
    estimator: Any, task_name: str, X: Any, y: Any, weight: Any
) -> Iterator[Observer]:
    """Observe the passes of one fit."""
    with _callback_task(estimator, task_name, None, X, y, weight) as context:
        if estimator.verbose:
            print(f"Using {DESCRIPTION}.", flush=True)
        observer = _Progress(estimator, context)
        yield observer
        observer.conclude()


class FitCounter:
    """Reports the fits of a cross-validation. Any thread may call it."""

    should_stop = False  # set when a callback asks to skip the remaining folds

    def __init__(self, estimator: Any, context: Any, n_folds: int, n_alphas: int) -> None:
        self._estimator, self._context = estimator, context
        self._counts, self._n_alphas = [0] * n_folds, n_alphas
        self._began, self._lock = time.perf_counter(), threading.Lock()

    def count(self, fold: int) -> None:
        """Note that one more of a fold's fits is done."""
        with self._lock:
            if self._counts[fold] == self._n_alphas:  # its rows moved, and it began again
                return
            self._counts[fold] += 1
            if self._context is not None:
                task = self._context.subcontext(task_name="penalty")
                task.call_on_fit_task_begin(estimator=self._estimator)
                self.should_stop |= bool(
                    task.call_on_fit_task_end(estimator=self._estimator)
                )
            if self._estimator.verbose > 1 or self._counts[fold] == self._n_alphas:
                self.conclude(
                    f"fold {fold + 1} of {len(self._counts)}: {self._counts[fold]} of "
                    f"{self._n_alphas} penalties fitted"
                )

    def complete(self, fold: int) -> None:
        """Note the fits of a fold that another process could not report."""
        for _ in range(self._n_alphas - self._counts[fold]):
            self.count(fold)

    def conclude(self, text: str) -> None:
        if self._estimator.verbose:
            print(f"{time.perf_counter() - self._began:8.2f} s  {text}", flush=True)


@contextmanager
def counted_fits(
    estimator: Any, n_folds: int, n_alphas: int, X: Any, y: Any, weight: Any
) -> Iterator[FitCounter]:
    """Observe a cross-validation."""
    with _callback_task(estimator, "fit", n_folds * n_alphas, X, y, weight) as context:
        yield FitCounter(estimator, context, n_folds, n_alphas)


class Tally:
    """Prints a line for each tenth of some work. `what` says it in the plural."""

    def __init__(self, what: str, total: int, verbose: int) -> None:
        self._what, self._total, self._verbose = what, total, verbose
        self._count, self._began = 0, time.perf_counter()
        self._lock = threading.Lock()

    def count(self, n_more: int = 1) -> None:
        """Note that some more are done. Any thread may call this."""
        with self._lock:
            before, total = self._count, self._total
            self._count = count = min(before + n_more, total)
            if self._verbose and 10 * count // total > 10 * before // total:
                seconds = time.perf_counter() - self._began
                print(
                    f"{seconds:8.2f} s  {count:,} of {total:,} {self._what}", flush=True
                )
