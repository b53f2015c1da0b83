"""Gram matrices and selections, whatever the storage or the blocks."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lpsketch._rows.block import Block
from sklearn_lpsketch._rows.frame import Frame
from sklearn_lpsketch._rows.gram import gram
from sklearn_lpsketch._rows.selection import Selection


@pytest.mark.parametrize("width", [90, 230])
@pytest.mark.parametrize("density", [0.01, 0.7])
def test_gram_matrices(density, width, rng):
    A = sp.random_array((700, width), density=density, random_state=rng).tocsr()
    weight = rng.random(700)
    for matrix in (A, A.toarray()):
        assert_allclose(gram(matrix, weight), A.toarray().T * weight @ A, atol=1e-12)


def test_a_selection_does_not_depend_on_the_blocks(rng):
    priority = rng.random((1_000, 1))

    def select(start, stop):
        X = np.zeros((stop - start, 1))
        block = Block(X, X[:, :0], None, start, Frame())
        return Selection.of(block, np.arange(len(X)), priority[start:stop], 0.0, 20)

    merged = select(0, 3)
    for start in range(3, 1_000, 50):
        merged = merged.merge(select(start, min(start + 50, 1_000)))
    for block, _, threshold in (merged.close(), select(0, 1_000).close()):
        assert_array_equal(block.index, np.sort(np.argsort(priority[:, 0])[-20:]))
        assert threshold == np.sort(priority[:, 0])[-21]
