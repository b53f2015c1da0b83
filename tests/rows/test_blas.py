"""The limit on BLAS, with libraries that behave as those of other machines do."""

import os
import threading

import joblib
import pytest
from oracles import make_model

from sklearn_lpsketch._rows import blas
from sklearn_lpsketch._rows.block import Block
from sklearn_lpsketch._rows.threads import count_threads


class SharedLibrary:
    """One limit for the process, as with OpenBLAS on its own threads."""

    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


class PerThreadLibrary(SharedLibrary, threading.local):
    """A limit for each thread, as with OpenMP."""


@pytest.mark.parametrize("kind", [SharedLibrary, PerThreadLibrary])
@pytest.mark.usefixtures("small_blocks", "without_simplex")
def test_every_thread_of_a_fit_is_limited(kind, tall, monkeypatch):
    library, response, seen = kind(), Block.response, {}
    meeting = threading.Barrier(2, timeout=30)

    def watched(block, *arguments):
        is_new = threading.get_ident() not in seen
        if len(block) == 500 and is_new:  # a block of a pass
            seen[threading.get_ident()] = library.num_threads
            meeting.wait()
        return response(block, *arguments)

    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    monkeypatch.setattr(Block, "response", watched)
    make_model(1, n_jobs=2).fit(*tall)
    assert list(seen.values()) == [1, 1]
    assert library.num_threads == 4


def test_without_a_known_library(monkeypatch):
    monkeypatch.setattr(blas, "_libraries", list)
    monkeypatch.setattr(blas, "cpu_count", lambda: 8)
    for name in blas._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert count_threads(None) == 8
    in_workers = joblib.Parallel(2, backend="threading")
    assert in_workers([joblib.delayed(count_threads)(None)] * 2) == [1, 1]
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "3")  # as joblib's processes have
    assert count_threads(None) == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gets_its_threads_back(monkeypatch):
    library = SharedLibrary()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with blas.BLAS.single_threaded():
        if not (child := os.fork()):
            os._exit(library.num_threads)
        assert library.num_threads == 1
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 4
