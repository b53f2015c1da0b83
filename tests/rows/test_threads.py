"""Threads leave no trace: on the answer, on other fits or on BLAS."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import make_model
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_lpsketch._rows.block import Block
from sklearn_lpsketch._rows.threads import Crew

pytestmark = pytest.mark.usefixtures("small_blocks", "without_simplex")


def blas_threads():
    return [
        info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"
    ]


@pytest.mark.parametrize("n_jobs", [2, 5, -1])
def test_any_number_of_threads_gives_the_same_bits(n_jobs, tall):
    expected = make_model(1, n_jobs=1).fit(*tall).coef_
    assert_array_equal(make_model(1, n_jobs=n_jobs).fit(*tall).coef_, expected)


def test_blocks_really_run_at_the_same_time():
    meeting, crew = threading.Barrier(2, timeout=30), Crew(2)
    try:
        assert sorted(crew.map(lambda _: meeting.wait(), range(2))) == [0, 1]
    finally:
        crew.close()


def test_the_default_follows_the_blas_limit():
    with threadpool_limits(1):
        assert Crew(None).size == 1


def test_concurrent_fits_do_not_disturb_each_other(tall):
    before = blas_threads()

    def fit(seed):
        return make_model(1 + seed % 2 / 2, n_jobs=2, random_state=seed).fit(*tall).coef_

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(8)))
    assert_allclose(together, [fit(seed) for seed in range(8)], atol=1e-10)
    assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_pass_and_restores_everything(n_jobs, tall, monkeypatch):
    before, target, calls = blas_threads(), Block.response, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return target(*arguments)

    monkeypatch.setattr(Block, "response", interrupted)
    model = make_model(1, n_jobs=n_jobs)
    with pytest.raises(KeyboardInterrupt):
        model.fit(*tall)
    assert len(calls) < 8  # of 16 blocks
    assert not hasattr(model, "n_features_in_")
    assert blas_threads() == before


def test_an_interrupt_while_threads_start_leaks_none(tall, monkeypatch):
    before, start = set(threading.enumerate()), threading.Thread.start

    def interrupted(thread):
        start(thread)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt):
        make_model(1, n_jobs=3).fit(*tall)
    assert set(threading.enumerate()) == before
