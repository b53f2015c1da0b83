"""A column that the sketch lacks is dropped only if the data lacks it too."""

import numpy as np
import pytest
import scipy.sparse as sp

from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.overview import standardise
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._sketch import subspace
from sklearn_lpsketch._sketch.settings import UNPENALISED


def dropped_by_a_sketch_of_the_first_rows(X):
    def embed(rows):
        return rows.gather(np.arange(50)).matrix()

    with open_rows(MemoryStorage(X, np.ones((X.shape[0], 1)), None), 1) as rows:
        found = subspace.find_subspace(standardise(rows), embed, 1, UNPENALISED)
    assert found.rank == found.coordinates.rank == X.shape[1] - len(found.null.dropped)
    return found.null.dropped.tolist()


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_empty_columns_need_no_search_for_dependences(store, rng, monkeypatch):
    monkeypatch.delattr(subspace, "find_null_space")
    X = rng.standard_normal((3000, 5)) * [1, 0, 1, 0, 1]
    assert dropped_by_a_sketch_of_the_first_rows(store(X)) == [1, 3]


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_one_tiny_entry_keeps_a_column(store, rng):
    X = rng.standard_normal((3000, 5)) * [1, 0, 1, 0, 1]
    X[2777, 3] = 1e-30
    assert dropped_by_a_sketch_of_the_first_rows(store(X)) == [1]
