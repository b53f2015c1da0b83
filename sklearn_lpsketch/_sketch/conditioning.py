"""Find M such that ``matrix @ M`` is well conditioned in the ℓp norm."""

from dataclasses import dataclass

import numpy as np

from .._rows import random
from .._rows.gram import gram
from .._rows.matrix import Array, Matrix, squared_row_norms, transpose
from .._solvers.cholesky import Cholesky

# Each Lewis iteration at least halves the logarithm of the weights' error.
_LEAST_ITERATIONS = 3
# Beyond this width further iterations cost more than the rest of a fit.
_WIDE = 500
_MAX_ITERATIONS = 50
_PROJECTIONS = 16


@dataclass(frozen=True)
class Ellipsoid:
    """The quadratic form ``matrix.T @ diag(weight) @ matrix`` and its factor R."""

    matrix: Matrix
    weight: Array
    factor: Cholesky

    @classmethod
    def of(cls, matrix: Matrix, weight: Array) -> "Ellipsoid":
        return cls(matrix, weight, Cholesky(gram(matrix, weight)))

    def projection(self, n_columns: int, seed: int) -> Array:
        """Return E with ``norm(a @ E)`` near ``norm(a @ inv(R))`` for any row a.

        E is ``inv(R)`` times a random matrix. The draws belong to the rows of
        `matrix`, so shifting or rescaling its columns leaves every estimate as it was.
        """
        if self.matrix.shape[1] <= n_columns:
            return self.factor.inverse_factor()
        draws = random.probes(seed, len(self.weight), n_columns)
        draws *= np.sqrt(self.weight)[:, None]
        return np.ascontiguousarray(self.factor.solve(transpose(self.matrix) @ draws))


def condition_roughly(
    matrix: Matrix, squares: Array | None, p: float, seed: int
) -> Ellipsoid:
    """Make one Lewis iteration with estimated norms, which is enough to start a search.

    `squares` is the matrix's Gram matrix, if that is known.
    """
    ones = np.ones(matrix.shape[0])
    ellipsoid = Ellipsoid(
        matrix, ones, Cholesky(gram(matrix) if squares is None else squares)
    )
    squares = squared_row_norms(matrix, ellipsoid.projection(_PROJECTIONS, seed))
    return Ellipsoid.of(matrix, np.maximum(squares, 1e-150) ** (p / 2 - 1))


def condition(matrix: Matrix, p: float, method: str) -> Ellipsoid:
    """Condition a matrix of full column rank d by ``"qr"`` or ``"rounding"``.

    Rounding iterates Lewis weights (Cohen and Peng) until they prove ``κ_p <= 2 d``.
    """
    ellipsoid = Ellipsoid.of(matrix, np.ones(matrix.shape[0]))
    if method == "qr" or p == 2:
        return ellipsoid
    lewis = ellipsoid.weight
    for iteration in range(1, _MAX_ITERATIONS):
        update = squared_row_norms(matrix, ellipsoid.factor.inverse_factor()) ** (p / 2)
        update = np.maximum(update, 1e-150)  # zero rows must not divide by zero
        is_round = _condition_bound(lewis, update, p) <= 2 * matrix.shape[1]
        if is_round and iteration > (_LEAST_ITERATIONS if matrix.shape[1] < _WIDE else 1):
            break
        lewis = update
        ellipsoid = Ellipsoid.of(matrix, lewis ** (1 - 2 / p))
    return ellipsoid


def _condition_bound(lewis: Array, update: Array, p: float) -> float:
    """Bound κ_p of the basis that `lewis` gives, whose row norms are ``update**(1/p)``.

    For a unit vector x, Hölder's inequality bounds ``norm(A M x, p)`` above by the
    first factor, and ``abs(a M x) <= norm(a M)`` bounds it below by one over the second.
    """
    return float(
        lewis.sum() ** (1 / p - 0.5) * (update / lewis).max() ** ((2 - p) / p**2)
    )
