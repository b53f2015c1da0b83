"""Check that directions said to be absent from the data really are.

A direction v with k nonzero entries counts as null if every row a of positive weight has

    abs(a @ v) <= sqrt(k) * eps * (abs(a) @ abs(v)).

That is about what rounding a's entries, and the sum, can add to an exact zero. Beyond
100, k is also at most the number of a's nonzeros.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._rows.block import Block, join
from .._rows.matrix import (
    MACHINE_EPS,
    NO_ROWS,
    Array,
    Matrix,
    absolute,
    chunks,
    is_sparse,
    row_range,
    scale_columns,
)
from .._rows.passes import Pass
from .._rows.rows import Rows

_MAX_ROUNDS = 12
# Counterexamples kept for each direction: enough to fit it, and not only to find it.
_COUNTEREXAMPLES = 8
_SHORT_SUM = 100


@dataclass(frozen=True)
class NullSpace:
    """Null directions. Number j has 1 in column ``dropped[j]``, and 0 in earlier ones."""

    dropped: Array
    vectors: Matrix  # CSC
    # The rows on which it was checked. Only this module sets it; `replace` forgets it.
    _checked_on: Any = field(default=None, init=False, repr=False)

    @classmethod
    def empty(cls, width: int) -> "NullSpace":
        return cls(NO_ROWS, np.zeros((width, 0)))

    def take(self, which: Array) -> "NullSpace":
        """Return the directions with these increasing numbers."""
        if not len(which := np.unique(which)):
            return NullSpace.empty(self.vectors.shape[0])
        part = NullSpace(self.dropped[which], self.vectors[:, which])
        return part._sealed(self._checked_on)

    def holds_for(self, rows: Rows) -> bool:
        """Return whether the directions are null. Unless known, that takes a pass."""
        if not len(self.dropped) or self._checked_on is rows.storage:
            return True
        return self._is_well_formed() and not len(_counterexamples(rows, self.vectors))

    def _is_well_formed(self) -> bool:
        vectors, count = self.vectors, len(self.dropped)
        if vectors.shape[1] != count or not np.isfinite(vectors.data).all():
            return False
        return not (sp.triu(vectors[self.dropped]) != sp.eye_array(count)).nnz

    def _sealed(self, storage: Any) -> "NullSpace":
        self.dropped.flags.writeable = self.vectors.data.flags.writeable = False
        object.__setattr__(self, "_checked_on", storage)
        return self


def find_null_space(
    rows: Rows, first: Block, propose: Callable[[Matrix, int], tuple[Array, Matrix]]
) -> tuple[NullSpace, Block]:
    """Let `propose` name the null space of some rows, until all the rows agree.

    Counterexamples are added to the `first` rows for the next proposal, and those rows
    are returned too. `rows` has no change of variables. Nothing here is random. If no
    proposal survives, no direction is dropped.
    """
    known = first
    for attempt in range(_MAX_ROUNDS):
        dropped, vectors = propose(known.matrix(), attempt)
        if not len(dropped):
            return NullSpace.empty(rows.width), known
        vectors = sp.csc_array(vectors, copy=True)
        vectors.eliminate_zeros()
        vectors.sum_duplicates()
        null = NullSpace(np.array(dropped), vectors)
        if not null._is_well_formed():
            continue
        found = _counterexamples(rows, vectors)
        if not len(found):
            return null._sealed(rows.storage), known
        known = join([known, found])
        known = known.take(np.unique(known.index, return_index=True)[1])
    return NullSpace.empty(rows.width), known


def as_empty_columns(rows: Rows, columns: Array) -> NullSpace | None:
    """Return these columns' directions, if no row of positive weight has any of them."""
    null = NullSpace(
        np.array(columns), sp.eye_array(rows.width, format="csc")[:, columns]
    )
    return null._sealed(rows.storage) if null.holds_for(rows) else None


def _counterexamples(rows: Rows, vectors: Matrix) -> Block:
    visit = partial(_find_counterexamples, vectors)
    return rows.run(Pass("check rank", visit, partial(_merge, vectors)))[1]


def violates(matrix: Matrix, vectors: Array, strictness: float = 1.0) -> Array:
    """Return, for each row and direction, whether the row is a counterexample."""
    counts = np.count_nonzero(vectors, axis=0)
    if counts.max(initial=0) > _SHORT_SUM:
        counts = np.minimum(counts, _longest_sums(matrix)[:, None])
    terms = absolute(matrix) @ (np.abs(vectors) * (MACHINE_EPS / strictness))
    terms *= np.sqrt(counts)
    return ~((np.abs(matrix @ vectors) <= terms) & (terms < np.inf))


def _longest_sums(matrix: Matrix) -> Array:
    if not is_sparse(matrix):
        return np.maximum(np.count_nonzero(matrix, axis=1), _SHORT_SUM)
    seen = np.concatenate([[0], np.cumsum(matrix.data != 0)])
    return np.maximum(np.diff(seen[matrix.indptr]), _SHORT_SUM)


def violated_directions(
    matrix: Matrix, vectors: Matrix, strictness: float = 1.0
) -> Array:
    """Return which directions have a counterexample, by sparse products alone.

    It is stricter than `violates` with those that have very many entries.
    """
    is_violated, matrix = np.zeros(vectors.shape[1], bool), sp.csr_array(matrix)
    counts = np.minimum(np.diff(vectors.indptr), _SHORT_SUM)
    sums, vectors = matrix @ vectors, sp.csr_array(vectors)
    if sums.nnz:
        allowed = scale_columns(
            absolute(vectors), np.sqrt(counts) * (MACHINE_EPS / strictness)
        )
        excess = absolute(sums) - absolute(matrix) @ allowed
        is_violated[excess.indices[~((excess.data <= 0) & (excess.data > -np.inf))]] = (
            True
        )
    return is_violated


def _unproved(matrix: Matrix, vectors: Matrix, which: Array) -> Array:
    """Leave out the directions that a sparse matrix plainly does not contradict."""
    if not (is_sparse(matrix) and len(which) > _COUNTEREXAMPLES):
        return which
    return which[violated_directions(matrix, vectors[:, which])]


def _find_counterexamples(vectors: Matrix, block: Block) -> tuple[Array, Block]:
    """Return the first counterexamples to each direction, and the direction of each."""
    matrix, is_counted = block.matrix(), block.weight > 0
    lengths = np.diff(vectors.indptr)
    # A direction with one entry says that a column is empty.
    alone, together = np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1)
    entries = sp.coo_array(matrix[:, vectors.indices[vectors.indptr[alone]]])
    entries.sum_duplicates()
    rows, which = entries.nonzero()
    pairs = [np.array([rows, alone[which]])[:, is_counted[rows]]]
    together = _unproved(matrix, vectors, together)
    for group in chunks(len(together), max(len(block) // 8, matrix.shape[1]), least=8):
        dense = vectors[:, together[group]].toarray()
        for part in chunks(len(block), dense.shape[1], least=4096):
            is_violated = violates(row_range(matrix, part.start, part.stop), dense)
            if is_violated.any():
                rows, which = np.nonzero(is_violated & is_counted[part, None])
                found = np.array([rows + part.start, together[group][which]])
                pairs.append(found[:, _first(vectors, found[1])])
    rows, directions = np.hstack(pairs)
    return _keep_first(vectors, rows, directions, block)


def _merge(
    vectors: Matrix, left: tuple[Array, Block], right: tuple[Array, Block]
) -> tuple[Array, Block]:
    rows, directions = np.hstack([left[0], right[0] + [[len(left[1])], [0]]])
    return _keep_first(vectors, rows, directions, join([left[1], right[1]]))


def _keep_first(
    vectors: Matrix, rows: Array, directions: Array, block: Block
) -> tuple[Array, Block]:
    order = np.argsort(rows, kind="stable")
    kept = order[_first(vectors, directions[order])]
    distinct, places = np.unique(rows[kept], return_inverse=True)
    return np.array([places, directions[kept]]), block.take(distinct)


def _first(vectors: Matrix, directions: Array) -> Array:
    """Return the places of each direction's first few occurrences.

    Directions with several entries may all share their counterexamples, so keep more.
    """
    is_shared = np.diff(vectors.indptr) > 1
    limit = _COUNTEREXAMPLES + 2 * is_shared * np.count_nonzero(is_shared)
    order = np.argsort(directions, kind="stable")
    ordered = directions[order]
    return order[np.arange(len(order)) - ordered.searchsorted(ordered) < limit[ordered]]
