"""Find the combinations of a matrix's columns that vanish in every row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from .._proof.rank import violates
from .._rows.matrix import (
    Array,
    Matrix,
    absolute,
    column_sums,
    scale_columns,
    scale_rows,
    take_columns,
    to_dense,
)
from .._rows.ordering import Ordering
from .._rows.sparse_gram import structured_gram
from .._solvers.factor import factorise
from .coordinates import UNCLEAR, Combinations, Fitter, accurate_product, separate

# Only a combination that cancels this well is worth fitting again to make it null.
_NEARLY_NULL = 1e13
# Entries below these shares of a direction's largest are tried as zeros, in turn. Fitting
# a rounded dependence leaves the larger ones, and refining an exact one the smallest.
_SPURIOUS = (1e-11, 1e-15, 1e-19)
# A dropped column's term must be within this factor of its direction's largest. Then the
# column differs from a combination of the others by little more than its own rounding.
_DOMINANT = 64.0
# A vector is close to null if it would be with this strictness: sums of 1e-6 of terms.
_CLOSE = 1e-10
# So many columns, beside one for each row, are tried at a time.
_BATCH = 100
# Each extension gains about ten digits, and float64 has room for some 300.
_MAX_EXTENSIONS = 60


@dataclass
class DependenceSearch:
    """Finds combinations that vanish in every row, relative to that row's own terms."""

    matrix: Matrix
    ordering: Ordering | None
    strictness: float
    is_doubtful: bool = False  # whether one nearly vanished, and could not be made to

    def among(self, is_used: Array, is_last: Array) -> Iterator[tuple[Array, Matrix]]:
        """Yield columns to drop, and their directions in CSR form.

        Where columns far outnumber rows, pivoted QR finds a few that span the others.
        Those are then tried in batches, as all at once would cost their square.
        """
        left, step = np.flatnonzero(is_used), self.matrix.shape[0] + _BATCH
        if self.ordering is None and len(left) > 2 * step:
            first = left[~is_last[left]]
            triangle, order = qr(to_dense(self.matrix[:, first]), mode="r", pivoting=True)
            sizes = np.abs(triangle.diagonal())
            spanning = first[order[: np.count_nonzero(sizes > sizes[0] / UNCLEAR)]]
            others = np.setdiff1d(left, spanning)
            for start in range(0, len(others), step):
                batch = others[start : start + step]
                dropped, vectors = self._within(np.union1d(spanning, batch), batch, False)
                if np.isin(dropped, batch).all():
                    left = np.setdiff1d(left, dropped)
                    yield dropped, vectors
        if len(left):
            yield self._within(left, left[is_last[left]], True)

    def _within(
        self, columns: Array, last: Array, may_pivot: bool
    ) -> tuple[Array, Matrix]:
        """Search some sorted columns, and drop the `last` by preference."""
        ordering = None if self.ordering is None else self.ordering[columns]
        part = replace(self, matrix=take_columns(self.matrix, columns), ordering=ordering)
        null = part._dropping(columns.searchsorted(last))
        null = part._pivoted(null) if may_pivot else null
        self.is_doubtful |= part.is_doubtful
        spread = sp.eye_array(self.matrix.shape[1], format="csr")[columns].T.tocsr()
        return columns[null.pivots], spread @ sp.csr_array(null.vectors)

    def _pivoted(self, null: Combinations) -> Combinations:
        """If a dropped column's term is small, choose them again by pivoted QR."""
        is_eligible = np.ones(self.matrix.shape[1], bool)
        if self.ordering is not None:  # a long direction must end at a late column
            is_eligible = ~self.ordering.is_eliminated
            is_eligible[null.pivots] = True
        eligible = np.flatnonzero(is_eligible)
        if np.abs(null.vectors[eligible]).max(initial=0) <= _DOMINANT:
            return null
        order = qr(null.vectors[eligible].T, mode="r", pivoting=True)[1]
        again = self._dropping(eligible[order[: len(null.pivots)]])
        return again if len(again.pivots) >= len(null.pivots) else null

    def _dropping(self, last: Array) -> Combinations:
        first = np.delete(np.arange(self.matrix.shape[1]), last)
        return separate(self.matrix, first, self.ordering, self._make_null, last)[2]

    def _make_null(
        self, candidates: Combinations, cancellation: Array, fit: Fitter
    ) -> Array:
        """Return which candidates are null, amending those that nearly are."""
        is_null, due = (
            np.zeros(len(cancellation), bool),
            np.flatnonzero(cancellation > _NEARLY_NULL),
        )
        largest = _SPURIOUS[0]
        # Each remedy is tried on those that the cheaper and the sparser ones have left.
        remedies: list[tuple[float, Callable[[Combinations], Array]]] = [
            (largest, lambda cut: cut.vectors),
            (largest, partial(self._refitted, only_if_close=True)),
            (largest, partial(self._extended, fit)),
            *((least, self._refitted) for least in _SPURIOUS),
        ]
        for least, remedy in remedies:
            if not len(due):
                break
            cut = Combinations(
                _without_small(candidates.vectors[:, due], least), candidates.pivots[due]
            )
            cut.vectors[cut.pivots, np.arange(len(due))] = 1.0
            vectors = remedy(cut)
            is_done = ~violates(self.matrix, vectors, self.strictness).any(axis=0)
            candidates.vectors[:, due[is_done]] = vectors[:, is_done]
            is_null[due[is_done]], due = True, due[~is_done]
        self.is_doubtful |= len(due) > 0
        return is_null

    def _refitted(self, cut: Combinations, only_if_close: bool = False) -> Array:
        """That is dear, and of no use to a vector that has lost a tail."""
        is_far = only_if_close & violates(self.matrix, cut.vectors, _CLOSE).any(axis=0)
        for k in np.flatnonzero(~is_far):
            _refit(self.matrix, self.ordering, cut.vectors[:, k], cut.pivots[k])
        return cut.vectors

    def _extended(self, fit: Fitter, cut: Combinations) -> Array:
        """Give the vectors back their tails, which in a banded matrix never quite end.

        This is iterative refinement on the rows that are not yet null. Their sums are
        tiny, so each round finds entries far below the last round's rounding errors.
        """
        vectors, due = cut.vectors, np.arange(len(cut.pivots))
        last = np.full(len(due), np.inf)
        for _ in range(_MAX_EXTENSIONS):
            rest = accurate_product(self.matrix, vectors[:, due])
            rest *= violates(self.matrix, vectors[:, due], 2 * self.strictness)
            size = np.abs(rest).max(axis=0)
            is_falling = (size > 0) & (size < last / 2)
            due, rest, last = due[is_falling], rest[:, is_falling], size[is_falling]
            if not len(due):
                break
            step = fit(rest)
            step += fit(rest - accurate_product(self.matrix, step))
            vectors[:, due] -= _without_small(step, _SPURIOUS[0])
        return vectors


def _without_small(vectors: Array, share: float) -> Array:
    return vectors * (np.abs(vectors) > share * np.abs(vectors).max(axis=0))


def _refit(matrix: Matrix, ordering: Ordering | None, vector: Array, pivot: int) -> None:
    """Adjust the nonzero entries, to minimise each row's sum relative to its terms."""
    is_free = vector != 0
    is_free[pivot] = False
    terms = absolute(matrix) @ np.abs(vector)
    rows, free = np.flatnonzero(terms), np.flatnonzero(is_free)
    if len(free):
        relative = scale_columns(matrix[rows][:, free], np.abs(vector[free]))
        relative = scale_rows(relative, 1 / terms[rows])
        rest = accurate_product(matrix, vector[:, None])
        rest = rest[rows, 0] / terms[rows]
        if ordering is None:
            step = np.linalg.lstsq(to_dense(relative), rest, rcond=None)[0]
        else:
            factor = factorise(structured_gram(relative, ordering[free]))
            step = factor.solve(column_sums(relative, rest))
        vector[free] -= step * np.abs(vector[free])
