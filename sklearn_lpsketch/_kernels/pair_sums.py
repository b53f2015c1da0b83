"""The Gram matrices of a sparse matrix, in the parts that `SparseGram` describes."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix
from .gram import gram
from .products import as_float64

# Values, and the row and the column of each.
Pairs: TypeAlias = tuple[Array, tuple[Array, Array]]


class PairSums:
    """A is the CSR ``matrix[rows]``, after a column of ones if there is an `intercept`.

    Its column j moves to ``place[j]``. Then the first `n_eliminated` are the eliminated
    ones, and those from `n_sparse` on are the border. That its first `n_thin` are mostly
    zeros is a hint, which changes no result.
    """

    def __init__(
        self,
        matrix: Matrix,
        rows: Array | None,
        intercept: bool,
        place: Array,
        n_eliminated: int,
        n_sparse: int,
        n_thin: int = 0,
    ) -> None:
        A = as_float64(matrix if rows is None else matrix[rows])
        if intercept:
            A = sp.hstack([sp.csr_array(np.ones((A.shape[0], 1))), A], format="csr")
        A = sp.csr_array((A.data, place[A.indices], A.indptr), A.shape)
        self._eliminated, self._others = A[:, :n_eliminated].tocsc(), A[:, n_eliminated:]
        self._sparse, self._border = A[:, :n_sparse], A[:, n_sparse:].toarray()

    def sums(self, weight: Array) -> tuple[Array, Pairs, Array, Array]:
        """Return the parts of ``A.T @ diag(weight) @ A``."""
        left, others = self._eliminated.T.copy(), self._others
        left.data *= weight[left.indices]
        product = left @ self._sparse
        upper = sp.triu(product, 1, format="coo")
        dense = gram(others, weight) if others.shape[1] else np.zeros((0, 0))
        diagonal = product.diagonal() if product.shape[0] else np.zeros(0)
        return diagonal, (upper.data, (upper.row, upper.col)), left @ self._border, dense
