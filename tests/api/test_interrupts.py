"""Ctrl-C, or an error in any thread, ends a call and leaves nothing behind.

A profile function raises it at a seeded moment: as one of the package's functions starts,
or as a C function returns to it. Those are the places where Python handles a signal.
"""

import gc
import itertools
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import workloads
from sklearn.linear_model import Ridge
from threadpoolctl import ThreadpoolController

import sklearn_lpsketch as lp
from sklearn_lpsketch._fit import many
from sklearn_lpsketch._routes import table
from sklearn_lpsketch._rows import blas, threads

pytestmark = [
    pytest.mark.usefixtures("small_blocks"),
    # Python reports and drops an interrupt that comes while it collects a generator.
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]

PACKAGE, N_MOMENTS, PATIENCE = str(Path(lp.__file__).parent), 6, 60
OPTIONS = {"n_jobs": 3, "random_state": 0}
X, Y = workloads.few_effects(1_600, 11)
WIDE = workloads.few_effects(3_000, 60)
MEDIAN = lp.SketchedQuantileRegressor(eps=0).fit(X, Y)
SAMPLER = lp.LpRowSampler(sample_size=300, **OPTIONS)


def quantiles(*levels, **options):
    return lp.SketchedQuantileRegressor(*levels, **options, **OPTIONS)


CALLS = {
    "sampled fit": lambda: quantiles(sample_size=300).fit(X, Y),
    "direct fit": lambda: quantiles().fit(*WIDE),
    "smooth fit": lambda: lp.SketchedLpRegressor(1.5, **OPTIONS).fit(X, Y),
    "list of quantiles": lambda: quantiles([0.2, 0.5, 0.8]).fit(X, Y),
    "partial_fit": lambda: quantiles(sample_size=300).partial_fit(X, Y),
    "predict": lambda: MEDIAN.set_params(n_jobs=3).predict(X),
    "path": lambda: lp.quantile_path(X, Y, alphas=[0.1, 0.03], **OPTIONS),
    "cross-validation": lambda: lp.SketchedQuantileRegressorCV(
        alphas=[0.1], cv=2, **OPTIONS
    ).fit(X, Y),
    "groups": lambda: lp.fit_by_group(X, Y, np.arange(1_600) % 9, n_jobs=3),
    "windows": lambda: lp.fit_rolling(X, Y, 100, step=150, n_jobs=3),
    "summary": lambda: lp.summarize(
        MEDIAN, X, Y, clusters=np.arange(1_600) // 4, **OPTIONS
    ),
    "bootstrap": lambda: lp.summarize(
        MEDIAN, X, Y, method="bootstrap", n_resamples=20, **OPTIONS
    ),
    "embedding": lambda: lp.SparseEmbeddingTransformer(
        sketch_size=99, **OPTIONS
    ).fit_transform(X),
    "dense embedding": lambda: lp.DenseEmbeddingTransformer(
        sketch_size=30, **OPTIONS
    ).fit_transform(X),
    "sampler": lambda: SAMPLER.fit(X),
    "coreset": lambda: lp.CoresetRegressor(Ridge(), sampler=SAMPLER).fit(X, Y),
    "conditioning": lambda: lp.conditioning_matrix(X, **OPTIONS),
    "leverage": lambda: lp.leverage_scores(X, **OPTIONS),
    "distortion": lambda: lp.embedding_distortion(X[:, :2], X[:50, :2], **OPTIONS),
    "low rank": lambda: lp.low_rank_approximation(X, 2, **OPTIONS),
    "hyperplane": lambda: lp.best_fit_hyperplane(X[:, :2], **OPTIONS),
}


@pytest.fixture(autouse=True)
def routes(request, monkeypatch):
    monkeypatch.setattr(many, "_BATCH_ENTRIES", 5_000)
    if "path" not in request.node.name and "cross" not in request.node.name:
        monkeypatch.setattr(
            table, "ROUTES", [r for r in table.ROUTES if r.name != "simplex"]
        )


def run(call, error, moment):
    """Return how many moments there were, and the kind of error that the call raised."""
    count, raised = itertools.count(), []
    # Any thread's work may fail. Ctrl-C reaches only the caller, but does so anywhere.
    spared = () if error is KeyboardInterrupt else (threads.__file__, blas.__file__)

    def profile(frame, event, _):
        name = frame.f_code.co_filename
        is_moment = event in ("call", "c_return") and name.startswith(PACKAGE)
        if is_moment and name not in spared and next(count) == moment:
            raise error

    def caller():
        sys.setprofile(profile)
        try:
            call()
        except BaseException as caught:
            raised.append(type(caught))

    threading.setprofile(profile if spared else None)
    try:
        thread = threading.Thread(target=caller, daemon=True)
        thread.start()
        thread.join(PATIENCE)
    finally:
        threading.setprofile(None)
    assert not thread.is_alive(), f"it hangs after moment {moment}"
    return next(count), raised


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("name", CALLS)
def test_a_call_ends_and_leaves_no_thread_or_limit(name, error, rng):
    libraries, before = ThreadpoolController(), set(threading.enumerate())
    limits, n_stopped = libraries.info(), 0
    n_moments, raised = run(CALLS[name], error, -1)
    assert not raised
    for moment in rng.integers(n_moments, size=N_MOMENTS):
        raised = run(CALLS[name], error, moment)[1]
        assert raised in ([error], []), moment  # the number of moments varies a little
        n_stopped += len(raised)
        if set(threading.enumerate()) - before:
            gc.collect()  # an interrupt just before a block's exit leaves that to Python
        for thread in set(threading.enumerate()) - before:
            thread.join(PATIENCE)
            assert not thread.is_alive(), moment
        assert libraries.info() == limits, moment
    assert n_stopped >= N_MOMENTS / 2
