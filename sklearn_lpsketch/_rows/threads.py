"""Threads for passes, and the BLAS limit that keeps them from competing."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count, effective_n_jobs
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this width threaded BLAS gains nothing between passes, and its idle threads
# spin into the next one.
THREADED_BLAS_WIDTH = 400
# A regression shares its Gram matrices among its own threads, and leaves BLAS only the
# factorisations. Those are worth threads from this width.
THREADED_FACTOR_WIDTH = 2_000


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The process-wide limit on BLAS threads.

    One thread at a time holds it, and that thread restores it: threadpoolctl may ignore
    any other. Concurrent fits share it meanwhile, and ask again at each pass.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_limited = False
        self._allowed = 1

    def allowed(self) -> int:
        """Return the threads that BLAS may use, apart from our own limit."""
        with self._lock:
            if not self._is_limited:
                counts = [library.num_threads for library in _blas().lib_controllers]
                self._allowed = min(counts) if counts else cpu_count()
            return self._allowed

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            is_mine, self._is_limited = not self._is_limited, True
        if not is_mine:
            yield
            return
        try:
            with _blas().limit(limits=1):
                yield
        finally:
            self._is_limited = False


BLAS = _BlasLimit()


class Crew:
    """The calling thread, and helper threads that serve it until `close`."""

    def __init__(self, n_jobs: int | None) -> None:
        if n_jobs is None:
            self.size = BLAS.allowed()
        else:  # joblib knows what -1 means under the limits of a container
            self.size = n_jobs if n_jobs > 0 else effective_n_jobs(n_jobs)
        self._jobs: SimpleQueue[Any] = SimpleQueue()
        self._helpers: list[threading.Thread] = []
        self._is_busy = False

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result]:
        """Yield results in order, with only a few of them held at a time."""
        if self._is_busy:  # this is one job of many, and the other threads have theirs
            yield from map(function, items)
            return
        pending: deque[Future[Result]] = deque()
        try:
            self._is_busy = True
            for item in items:
                if len(pending) == 1 and not self._helpers:
                    self._start()
                pending.append(Future())
                self._jobs.put((pending[-1], function, item))
                if len(pending) > 4 * (self.size - 1):
                    yield self._wait(pending.popleft())
            while pending:
                yield self._wait(pending.popleft())
        finally:
            self._is_busy = False
            for future in pending:
                future.cancel()

    def offer(self, function: Callable[[Item], None], item: Item, count: int) -> None:
        """Have up to `count` idle helpers each make a call, and do not wait for them."""
        if not self._is_busy:
            if not self._helpers:
                self._start()
            for _ in self._helpers[:count]:
                self._jobs.put((Future(), function, item))

    def close(self) -> None:
        helpers, self._helpers = self._helpers, []
        for _ in helpers:
            self._jobs.put(None)
        for helper in helpers:
            if helper.is_alive():
                helper.join()

    def _start(self) -> None:
        for _ in range(self.size - 1):
            # Listed before it starts, so that an interrupt cannot hide it from `close`.
            self._helpers.append(threading.Thread(target=self._serve, daemon=True))
            self._helpers[-1].start()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            _run(*job)

    def _wait(self, future: Future[Result]) -> Result:
        while not future.done():
            try:
                _run(*self._jobs.get_nowait())
            except Empty:
                break
        return future.result()


def _run(future: Future[Result], function: Callable[[Item], Result], item: Item) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        # Overflow and NaN show in the result, where the stage that asked looks for them.
        with np.errstate(all="ignore"):
            future.set_result(function(item))
    except BaseException as error:
        future.set_exception(error)
        if threading.current_thread() is threading.main_thread():
            raise
