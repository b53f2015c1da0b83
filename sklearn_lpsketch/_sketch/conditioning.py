"""Find M such that ``matrix @ M`` is well conditioned in the ℓp norm."""

from dataclasses import dataclass

import numpy as np

from .._rows import random
from .._rows.matrix import Array, Matrix, squared_row_norms
from .._rows.sparse_gram import Gram
from .._solvers.cholesky import Cholesky
from .._solvers.design import Design
from .._solvers.factor import Factor, factorise

# Each Lewis iteration at least halves the logarithm of the weights' error.
_LEAST_ITERATIONS = 3
# Beyond this width further iterations cost more than the rest of a fit.
_WIDE = 500
_MAX_ITERATIONS = 50
_PROJECTIONS = 16


@dataclass(frozen=True)
class Ellipsoid:
    """The quadratic form ``A.T @ diag(weight) @ A`` and its factor R."""

    design: Design
    weight: Array
    factor: Factor

    @classmethod
    def of(cls, design: Design, weight: Array) -> "Ellipsoid":
        return cls(design, weight, design.factor(weight))

    def inverse_factor(self) -> Array:
        """Return ``inv(R)``, where no columns were eliminated."""
        assert isinstance(self.factor, Cholesky)
        return self.factor.inverse_factor()

    def projection(self, n_columns: int, seed: int) -> Array:
        """Return E with ``norm(a @ E)`` near ``norm(a @ inv(R))`` for any row a.

        E is ``inv(R)`` times a random matrix. The draws belong to the rows of
        A, so shifting or rescaling its columns leaves every estimate as it was.
        """
        if self.design.width <= n_columns and isinstance(self.factor, Cholesky):
            return self.inverse_factor()
        draws = random.probes(seed, len(self.weight), n_columns)
        sums = self.design.transposed_dot(draws * np.sqrt(self.weight)[:, None])
        return np.ascontiguousarray(self.factor.solve(sums))


def condition_roughly(
    design: Design, squares: Gram | None, p: float, seed: int
) -> Ellipsoid:
    """Make one Lewis iteration with estimated norms, which is enough to start a search.

    `squares` is the design's Gram matrix, if that is known.
    """
    ones = np.ones(design.n_rows)
    factor = design.factor(ones) if squares is None else factorise(squares, design.crew)
    ellipsoid = Ellipsoid(design, ones, factor)
    if p == 2:
        return ellipsoid
    norms = design.squared_norms(ellipsoid.projection(_PROJECTIONS, seed))
    return Ellipsoid.of(design, np.maximum(norms, 1e-150) ** (p / 2 - 1))


def condition(matrix: Matrix, p: float, method: str) -> Ellipsoid:
    """Condition a matrix of full column rank d by ``"qr"`` or ``"rounding"``.

    Rounding iterates Lewis weights (Cohen and Peng) until they prove ``κ_p <= 2 d``.
    """
    ellipsoid = Ellipsoid.of(Design(matrix), np.ones(matrix.shape[0]))
    if method == "qr" or p == 2:
        return ellipsoid
    lewis = ellipsoid.weight
    for iteration in range(1, _MAX_ITERATIONS):
        update = squared_row_norms(matrix, ellipsoid.inverse_factor()) ** (p / 2)
        update = np.maximum(update, 1e-150)  # zero rows must not divide by zero
        is_round = _condition_bound(lewis, update, p) <= 2 * matrix.shape[1]
        if is_round and iteration > (_LEAST_ITERATIONS if matrix.shape[1] < _WIDE else 1):
            break
        lewis = update
        ellipsoid = Ellipsoid.of(ellipsoid.design, lewis ** (1 - 2 / p))
    return ellipsoid


def _condition_bound(lewis: Array, update: Array, p: float) -> float:
    """Bound κ_p of the basis that `lewis` gives, whose row norms are ``update**(1/p)``.

    For a unit vector x, Hölder's inequality bounds ``norm(A M x, p)`` above by the
    first factor, and ``abs(a M x) <= norm(a M)`` bounds it below by one over the second.
    """
    return float(
        lewis.sum() ** (1 / p - 0.5) * (update / lewis).max() ** ((2 - p) / p**2)
    )
