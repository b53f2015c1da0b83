"""The first rows of a sparse symmetric matrix's factors ``U.T @ diag(pivots) @ U``."""

import numpy as np
import scipy.sparse as sp

from .arguments import Array, Matrix

# The rows of an inverse that are formed at one time have so many entries.
_CHUNK_ENTRIES = 2_000_000


class Elimination:
    """Eliminates the rows that have this `diagonal`, and `upper` to the right of it.

    `upper` is CSC, and may have more columns than rows. U has a unit diagonal, and the
    entries to the right of it are `arrays`: CSR, with sorted indices.

    A pivot that is at most a share `least` of its diagonal entry is *skipped*: it and the
    rest of its row are set to zero.
    """

    def __init__(self, upper: Matrix, diagonal: Array, least: float) -> None:
        count, width = upper.shape
        self.pivots = np.array(diagonal)
        rest, is_left = sp.csr_array(upper), np.ones(count, bool)
        # A skipped row keeps its pattern, as the elimination tree does not depend on it.
        pattern, done, shape = rest.astype(bool), [], (count, width)
        while is_left.any():  # the rows that wait for no other are eliminated together
            is_due = is_left & (
                np.bincount(pattern.indices, minlength=width)[:count] == 0
            )
            due, is_left = np.flatnonzero(is_due), is_left & ~is_due
            floor, found = least * np.maximum(diagonal[due], 0.0), self.pivots[due]
            self.pivots[due] = np.where((floor < found) & (found < np.inf), found, 0.0)
            inverse = 1 / np.where(self.pivots[due] > 0, self.pivots[due], np.inf)
            rows, own = rest[due], pattern[due].tocoo()
            factors = _rows_times(rows, inverse)
            done.append((due[own.row], own.col, _entries(factors, own.row, own.col)))
            update = rows[:, :count].T.tocsr() @ factors
            self.pivots -= update.diagonal()
            rest = _rows_times(rest, 1.0 * is_left) - sp.triu(update, 1, format="csr")
            fill = sp.triu(own.T.tocsr()[:count] @ own.tocsr(), 1, format="csr")
            pattern = sp.csr_array(_rows_times(pattern, is_left) + fill)
        parts = map(np.concatenate, zip(*done, strict=True)) if done else [[]] * 3
        first, second, values = parts
        self._upper = sp.csr_array((values, (first, second)), shape, dtype=np.float64)
        self._upper.sort_indices()
        self.arrays = self._upper.data, self._upper.indices, self._upper.indptr
        self._square, self._depth = self._upper[:, :count], len(done)

    def forward(self, values: Array) -> None:
        """Overwrite an array with a row for each column by ``inv(U.T)`` times it."""
        own = first = values[: len(self.pivots)]
        for _ in range(self._depth - 1):  # each round settles one level of the tree
            own = first - self._square.T @ own
        values -= self._upper.T @ own

    def backward(self, values: Array) -> None:
        """Overwrite it by ``inv(U)`` times it."""
        first = values[: len(self.pivots)].copy()
        for _ in range(self._depth):
            values[: len(first)] = first - self._upper @ values

    def inverse(self, border: Array, dense: Array) -> tuple[Array, Array, Array]:
        """Return the whole inverse on the diagonal, on U's pattern and on the border.

        U's rows go on with the `border`, and `dense` is the inverse's block for all the
        columns that were not eliminated. The kernel uses Takahashi's recurrence.
        """
        count, width = self._upper.shape
        inverse = identity = sp.csr_array(sp.identity(count))
        for _ in range(self._depth - 1):
            inverse = identity - self._square @ inverse
        scaled = inverse @ sp.diags_array(1 / self.pivots, shape=(count, count))
        tail = inverse @ sp.hstack([self._upper[:, count:], sp.csr_array(border)], "csr")
        diagonal, cross, values = np.empty(count), np.empty(border.shape), [np.zeros(0)]
        step = max(_CHUNK_ENTRIES // (width + border.shape[1]), 1)
        for start in range(0, count, step):
            part = slice(start, start + step)
            beside, wanted = -(tail[part] @ dense), self._upper[part].tocoo()
            own = (scaled[part] @ inverse.T).toarray() - (tail @ beside.T).T
            diagonal[part], cross[part] = own.diagonal(start), beside[:, width - count :]
            values.append(np.hstack([own, beside])[wanted.row, wanted.col])
        return diagonal, np.concatenate(values), cross


def _rows_times(matrix: Matrix, factor: Array) -> Matrix:
    scaled = matrix.copy()
    scaled.data *= np.repeat(factor, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


def _entries(matrix: Matrix, rows: Array, columns: Array) -> Array:
    return np.ravel(matrix[rows, columns]) if len(rows) else np.zeros(0)
