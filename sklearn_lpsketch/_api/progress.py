"""Show a fit's passes: printed lines, and scikit-learn's callbacks where it has them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._kernels import DESCRIPTION
from .._rows.rows import Observer

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # before scikit-learn 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Stands in where there are no callbacks to support."""

    def with_callbacks(method: Callable[..., Any]) -> Callable[..., Any]:
        return method


class _Progress(Observer):
    """A pass's line waits for the work that follows it, which is what changes the gap."""

    def __init__(self, estimator: Any, context: Any) -> None:
        self._estimator, self._context = estimator, context
        self._task: Any = None
        self._gaps: dict[int, float] = {}
        self._line, self._count = "", 0

    def pass_began(self, name: str) -> None:
        self.flush()
        if self._context is not None:
            self._task = self._context.subcontext(task_name=name)
            self._task.call_on_fit_task_begin(estimator=self._estimator)

    def pass_ended(self, name: str, seconds: float) -> None:
        self._count += 1
        self._line = f"pass {self._count:2}  {name:<22}{seconds:8.3f} s"
        if self._task is not None:
            self.should_stop |= bool(
                self._task.call_on_fit_task_end(estimator=self._estimator)
            )

    def gap_changed(self, problem: int, gap: float) -> None:
        self._gaps[problem] = gap

    def flush(self) -> None:
        if self._line and self._estimator.verbose:
            gap = max(self._gaps.values(), default=float("inf"))
            shown = f"{gap:.2e}" if gap < float("inf") else "not yet proved"
            print(f"{self._line}   gap {shown}", flush=True)
        self._line = ""


@contextmanager
def progress(estimator: Any, task_name: str, X: Any, y: Any) -> Iterator[Observer]:
    """Observe one call of a method that is decorated `with_callbacks`."""
    context = None
    if getattr(estimator, "_skl_callbacks", None):
        context = estimator._init_callback_context(task_name, max_subtasks=None)
        context.call_on_fit_task_begin(estimator=estimator, X=X, y=y)
    if estimator.verbose:
        print(f"Using {DESCRIPTION}.", flush=True)
    observer = _Progress(estimator, context)
    yield observer
    observer.flush()
    if context is not None:
        context.call_on_fit_task_end(
            estimator=estimator, X=X, y=y, reconstruction_attributes={}
        )
