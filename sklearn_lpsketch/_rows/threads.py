"""The threads of one call.

Ctrl-C can stop the calling thread between any two instructions. So a helper never waits
for anything that the caller may hold, and only the caller starts threads. That rules out
`concurrent.futures`, whose futures are guarded by locks that both sides take.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import nullcontext
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

import numpy as np
from joblib import effective_n_jobs

from .blas import BLAS

Item = TypeVar("Item")
Result = TypeVar("Result")

# Seconds to wait for a thread that was interrupted while it was being started.
_STARTING = 0.05


class _Job(Generic[Result]):
    """One call. `done` is locked until it has a result or an error."""

    result: Result

    def __init__(self, function: Callable[[Any], Result], item: Any) -> None:
        self._function, self._item = function, item
        self.error: BaseException | None = None
        self.is_cancelled = False
        self.done = threading.Lock()
        self.done.acquire()

    def run(self) -> None:
        try:
            # Overflow and NaN show in the result, where the stage that asked looks.
            with np.errstate(all="ignore"):
                if not self.is_cancelled:
                    self.result = self._function(self._item)
        except BaseException as error:
            self.error = error
        finally:
            self.done.release()


def count_threads(n_jobs: int | None) -> int:
    """None follows BLAS. joblib knows what -1 means under the limits of a container."""
    if n_jobs is None:
        return BLAS.allowed()
    return n_jobs if n_jobs > 0 else int(effective_n_jobs(n_jobs))


class Crew:
    """The calling thread, and helper threads that serve it until `close`."""

    def __init__(self, n_jobs: int | None) -> None:
        self.size, self._caller = count_threads(n_jobs), threading.get_ident()
        self._jobs: SimpleQueue[_Job[Any] | None] = SimpleQueue()
        self._helpers: list[threading.Thread] = []
        self._is_busy = self._is_closed = False
        self._recall: Callable[[], Any] = lambda: None

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield results in order, with only a few of them held at a time."""
        if not self._is_free():  # this is one job of many, and other threads have theirs
            yield from map(function, items)
            return
        pending: deque[_Job[Result]] = deque()
        try:
            self._is_busy = True
            for item in items:
                if len(pending) == 1:
                    self._start()
                pending.append(_Job(function, item))
                self._jobs.put(pending[-1])
                if len(pending) > 4 * (self.size - 1):
                    yield self._wait(pending.popleft())
            while pending:
                yield self._wait(pending.popleft())
        finally:
            self._is_busy = False
            for job in pending:
                job.is_cancelled = True

    def offer(
        self,
        function: Callable[[Item], None],
        item: Item,
        count: int,
        recall: Callable[[], Any],
    ) -> None:
        """Have up to `count` idle helpers each make a call that lasts until `recall`."""
        if self._is_free() and count:
            self._recall = recall
            self._start()
            for _ in self._helpers[:count]:
                self._jobs.put(_Job(function, item))

    def close(self) -> None:
        """End the helpers. Their own work stops when it next asks for the crew."""
        self._is_closed = True
        self._jobs.put(None)
        self._recall()
        for helper in self._helpers:
            if helper.ident is None:
                time.sleep(_STARTING)
            if helper.is_alive():
                helper.join()

    def _is_free(self) -> bool:
        if self._is_closed:
            raise CancelledError
        return threading.get_ident() == self._caller and not self._is_busy

    def _start(self) -> None:
        while len(self._helpers) < self.size - 1:
            # Listed before it starts, so that an interrupt cannot hide it from `close`.
            self._helpers.append(threading.Thread(target=self._serve, daemon=True))
            self._helpers[-1].start()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None and not self._is_closed:
            with BLAS.single_threaded() if BLAS.is_wanted else nullcontext():
                job.run()
            del job  # and with it the result
        self._jobs.put(None)  # for the next helper

    def _wait(self, job: _Job[Result]) -> Result:
        """Work on the queue until this job is done."""
        while job.done.locked():
            try:
                other = self._jobs.get_nowait()
            except Empty:
                break
            assert other is not None
            other.run()
            if other.error is not None:
                raise other.error
        job.done.acquire()
        if job.error is not None:
            raise job.error
        return job.result
