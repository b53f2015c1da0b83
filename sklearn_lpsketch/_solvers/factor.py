"""The one interface to factored normal equations."""

from typing import Protocol

from .._rows.matrix import Array
from .._rows.sparse_gram import Gram, SparseGram
from .._rows.threads import Crew
from .cholesky import Cholesky
from .sparse_cholesky import SparseCholesky


class Factor(Protocol):
    """Factored normal equations, dense or sparse."""

    diagonal: Array  # the matrix's own
    is_exact: bool  # False if the diagonal had to be raised

    def solve(self, right: Array) -> Array:
        """Return ``inv(matrix) @ right``."""

    def solve_root(self, right: Array) -> Array:
        """Return ``inv(R) @ right``, for a matrix `right` and ``R.T @ R = matrix``."""

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of ``inv(matrix)``."""


def factorise(
    matrix: Gram, crew: Crew | None = None, may_regularise: bool = True
) -> Factor:
    """Factor either kind of Gram matrix. See `Cholesky` for `may_regularise`."""
    if isinstance(matrix, SparseGram):
        return SparseCholesky(matrix, crew, may_regularise)
    return Cholesky(matrix, may_regularise, crew=crew)
