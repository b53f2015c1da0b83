import gc
import os

import numpy as np
import pytest

from sklearn_lpsketch._routes import table
from sklearn_lpsketch._rows import memory

# The test processes inherit this. Their idle BLAS threads would take each other's time.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which it would search often."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make even small data span many blocks, so that threads and merges are used."""
    monkeypatch.setattr(memory, "_BLOCK_ROWS", 500)


@pytest.fixture
def without_simplex(monkeypatch):
    """Make small data take the routes that large data would."""
    monkeypatch.setattr(table, "ROUTES", [r for r in table.ROUTES if r.name != "simplex"])


@pytest.fixture(params=["own route", "without simplex"])
def both_routes(request):
    if request.param == "without simplex":
        request.getfixturevalue("without_simplex")


@pytest.fixture
def tall(rng):
    X = rng.standard_normal((8_000, 4))
    return X, X @ [1.0, -2.0, 0.5, 0.0] + 3 + rng.standard_t(3, len(X))


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1"}
    options["dashboard_address"] = "127.0.0.1:0"  # None would still take port 8787
    with LocalCluster(n_workers=2, processes=True, **options) as started:
        yield started


@pytest.fixture
def few_columns_are_wide(monkeypatch):
    monkeypatch.setattr(table, "_WIDE", 20)
