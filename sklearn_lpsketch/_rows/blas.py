"""The limit on BLAS threads, which keeps them from competing with ours."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

# Below this width threaded BLAS gains nothing between passes, and its idle threads
# spin into the next one.
THREADED_BLAS_WIDTH = 400
# A regression shares its Gram matrices among its own threads, and leaves BLAS only the
# factorisations. Those are worth threads from this width.
THREADED_FACTOR_WIDTH = 2_000
# joblib sets these in its workers, and users set them to share a machine.
_VARIABLES = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OPENBLAS_NUM_THREADS")


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _BlasLimit:
    """A library's limit is for the whole process, or with OpenMP and MKL for one thread.

    So each thread that asks lowers whatever it finds above one, and restores just that.
    Threadpoolctl may ignore any other thread's attempt.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # For each holder of the limit: the libraries that it lowered, and from what.
        self._holders: dict[object, list[tuple[Any, int]]] = {}

    @property
    def is_wanted(self) -> bool:
        return bool(self._holders)

    def allowed(self) -> int:
        """Return the threads that BLAS may use, apart from our own limit."""
        with self._lock:
            lowered = dict(pair for pairs in self._holders.values() for pair in pairs)
            counts = [lowered.get(each) or each.num_threads or 1 for each in _libraries()]
        return min(counts) if counts else _allowed_by_the_environment()

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                counts = [(library, library.num_threads or 1) for library in _libraries()]
                self._holders[holder] = [pair for pair in counts if pair[1] > 1]
                for library, _ in self._holders[holder]:
                    library.set_num_threads(1)
            yield
        finally:
            try:
                self._release(holder)
            finally:  # in case the first attempt was interrupted
                self._release(holder)

    def after_fork(self) -> None:
        """The threads that held the limit do not exist in a child."""
        self._lock = threading.Lock()
        for holder in list(self._holders):
            self._release(holder)

    def _release(self, holder: object) -> None:
        with self._lock:
            for library, count in self._holders.get(holder, ()):
                library.set_num_threads(count)
            self._holders.pop(holder, None)


def _allowed_by_the_environment() -> int:
    """Threadpoolctl cannot see some libraries, such as Apple's Accelerate."""
    values = (os.environ.get(name, "").partition(",")[0] for name in _VARIABLES)
    counts = [int(value) for value in values if value.isdecimal() and int(value)]
    if not counts and get_active_backend()[0].nesting_level:  # in a worker of joblib's
        return 1
    return min([*counts, int(cpu_count())])


BLAS = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=BLAS.after_fork)
