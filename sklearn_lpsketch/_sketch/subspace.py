"""Embed the rows, decide their rank, and choose working coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._objective.terms import Term
from .._proof.rank import NullSpace, as_empty_columns, find_null_space
from .._proof.term_rows import TermRows
from .._rows.block import Block
from .._rows.finite import require_finite
from .._rows.frame import Coordinates
from .._rows.matrix import (
    Array,
    Matrix,
    absolute_sums,
    power_of_two,
    scale_columns,
    scale_rows,
    stack_rows,
    to_dense,
)
from .._rows.ordering import Ordering
from .._rows.overview import Overview
from .._rows.rows import Rows
from .._rows.sparse_gram import Gram
from . import sizes
from .centring import find_centred_coordinates
from .coordinates import (
    compose,
    find_clear_coordinates,
    find_coordinates,
    find_plain_coordinates,
    is_clear,
)
from .embedding import embed, embed_truncated
from .null_space import propose_null_space
from .sampling import Sample
from .settings import UNPENALISED, Penalised, Sampling
from .term_sketch import TermSketch

# Each embedding in better coordinates resolves ten more digits of cancellation.
_MAX_REEMBEDDINGS = 2

# Gives a small matrix that keeps the rows' norms, in the rows' own coordinates.
Embedder = Callable[[Rows], Matrix]


@dataclass(frozen=True)
class Subspace:
    """Working coordinates, and a sketch in them. A term's rows end the sketch."""

    coordinates: Coordinates
    null: NullSpace  # the directions on which the data is taken to be zero
    rank: int | None  # of the data alone, if it was needed
    sketch: Matrix
    gram: Gram | None  # the sketch's, if it is at hand
    column_size: Array  # roughly the p-th root of each column's mean p-th power
    n_term_rows: int
    ordering: Ordering | None  # of the columns of X
    restored: Block | None = None  # rows of the data that follow the embedding's

    def without_sketch(self) -> "Subspace":
        """Where nothing more will be sampled, that copy of the rows can go."""
        return replace(self, sketch=np.zeros((0, self.coordinates.rank)))

    @property
    def term_rows(self) -> Matrix:
        return self.sketch[self.sketch.shape[0] - self.n_term_rows :]


def sketch_subspace(
    data: Overview,
    how: Sampling,
    size: int | None = None,
    penalised: Penalised = UNPENALISED,
) -> Subspace:
    """Find the subspace from a sparse embedding."""
    embedding = embed_truncated if how.is_truncated else embed
    size = size or sizes.sketch_size(data.rows.width)
    embedder = partial(embedding, p=how.p, size=size, seed=how.seed_for("embedding"))
    return find_subspace(data, embedder, how.p, penalised)


def subspace_of(
    data: Overview, sample: Sample, p: float, penalised: Penalised = UNPENALISED
) -> Subspace:
    """Find the subspace from a sample, which is tried first in the rank check."""
    return find_subspace(
        data,
        lambda rows: sample.seen_through(rows.frame).embedded(p),
        p,
        penalised,
        sample.block,
    )


def find_subspace(
    data: Overview,
    embedder: Embedder,
    p: float,
    penalised: Penalised,
    known: Block | None = None,
) -> Subspace:
    """Return the subspace. Its rank does not depend on the embedding's draws.

    A sketch whose columns are clearly independent shows that the data's are. Otherwise
    the rank is decided on the data's own rows, starting from the `known` ones.
    """
    rows, sketch = data.rows, embedder(data.rows)
    ordering, term = rows.frame.working_ordering(), penalised.term
    if (
        term
        and not penalised.needs_rank
        and (plain := _plain(data, sketch, p, penalised))
    ):
        return plain
    null = NullSpace.empty(rows.width)
    found = _independent_columns(rows, sketch, term)
    coordinates, squares, null = found or (None, None, null)
    if (
        coordinates is None and ordering is None
    ):  # among very many columns, many may be null
        coordinates, squares = find_centred_coordinates(sketch, rows.crew) or (
            find_clear_coordinates(sketch),
            None,
        )
    restored = None  # rows of the data that give the sketch any direction that it lost
    if coordinates is None:
        first = known if known is not None else _spaced_rows(data)
        propose = partial(propose_null_space, ordering=ordering, term=term)
        null, restored = find_null_space(rows, first.seen_through(rows.frame), propose)
        if restored is known:
            restored = None
    rank = rows.width - len(null.dropped)
    sketch = _stacked(sketch, restored, p)
    size = _column_sizes(sketch, p) / data.total_weight ** (1 / p)

    penalty_rows, excluded = None, null.dropped
    if term:
        own = _term_sketch(data, size, penalised)
        # The term decides the null directions that it touches. Those need columns of
        # their own only if they are loose, or if it is too weak to be seen beside the
        # data's rounding.
        is_free, is_loose = own.rows.ignores(null)
        free, loose = null.take(np.flatnonzero(is_free)), np.zeros(rows.width, bool)
        excluded, coordinates = free.dropped, None
        loose[null.dropped[is_loose]] = True
        if not is_loose.any():
            with_free = own.below(sketch, free, loose)[0]
            coordinates = find_clear_coordinates(with_free, excluded, ordering)
        null = null if coordinates is None else free
        sketch, penalty_rows = own.below(sketch, null, loose)
    if coordinates is None:
        coordinates = find_coordinates(sketch, excluded, ordering)

    working, latest = coordinates.apply(sketch), coordinates
    for _ in range(_MAX_REEMBEDDINGS):
        if is_clear(latest):
            break
        within = rows.reframe(coordinates=coordinates.ignoring(null.dropped))
        sketch = _stacked(
            embedder(within), restored and restored.seen_through(within.frame), p
        )
        if penalty_rows is not None:
            sketch = stack_rows([sketch, coordinates.apply(penalty_rows)])
        latest = find_coordinates(sketch, ordering=within.frame.working_ordering())
        coordinates, working = compose(coordinates, latest), latest.apply(sketch)
    squares, count = (None, len(term)) if term else (squares, 0)
    return Subspace(
        coordinates,
        null,
        rank,
        working,
        squares,
        size,
        count,
        rows.frame.ordering,
        restored,
    )


def _independent_columns(
    rows: Rows, sketch: Matrix, term: Term | None
) -> tuple[Coordinates, Gram, NullSpace] | None:
    """Return coordinates, their Gram matrix and the null space of any empty columns.

    That fails if anything else is null. Empty columns are common, as where a fold of the
    data lacks a rare category.
    """
    ordering = rows.frame.working_ordering()
    if not (
        found := find_plain_coordinates(sketch, ordering, rows.crew, may_skip_empty=True)
    ):
        return None
    if found[0].rank == rows.width:
        return *found, NullSpace.empty(rows.width)
    empty = np.delete(np.arange(rows.width), found[0].kept)
    if term and term.is_coupled[empty].any():  # a combination of them may be free
        return None
    null = as_empty_columns(rows, empty)
    return None if null is None else (*found, null)


def _plain(
    data: Overview, sketch: Matrix, p: float, penalised: Penalised
) -> Subspace | None:
    """Return the subspace, with no rank, if the penalty separates the columns."""
    rows, null = data.rows, NullSpace.empty(data.rows.width)
    size = _column_sizes(sketch, p) / data.total_weight ** (1 / p)
    own = _term_sketch(data, size, replace(penalised, is_binding=False))
    sketch = stack_rows([sketch, own.matrix(null, np.zeros(rows.width, bool))])
    if not (
        found := find_plain_coordinates(sketch, rows.frame.working_ordering(), rows.crew)
    ):
        return None
    coordinates, squares = found
    working, ordering = coordinates.apply(sketch), rows.frame.ordering
    return Subspace(
        coordinates, null, None, working, squares, size, len(own.rows), ordering
    )


def _term_sketch(data: Overview, column_size: Array, penalised: Penalised) -> TermSketch:
    assert penalised.term is not None
    rows = TermRows.of(penalised.term, data.total_weight, column_size)
    return TermSketch(rows, data.rows.frame.y_units(0)[1], penalised.is_binding)


def _spaced_rows(data: Overview) -> Block:
    """Return evenly spaced rows of positive weight, enough to be likely to span."""
    count, rows = sizes.rank_probe_size(data.rows.width), data.rows
    block = data.probe
    if len(block) < count // 2:
        block = rows.gather(np.arange(0, len(rows), max(len(rows) // count, 1)))
        require_finite(rows, block.X)
    return block.take(np.flatnonzero(block.weight)) if block.weight.any() else data.probe


def _stacked(sketch: Matrix, block: Block | None, p: float) -> Matrix:
    if not block:
        return sketch
    return stack_rows([sketch, scale_rows(block.matrix(), block.weight ** (1 / p))])


def _column_sizes(matrix: Matrix, p: float) -> Array:
    """Return the columns' p-norms, without overflow."""
    sums = absolute_sums(matrix)
    if p == 1:
        return sums
    unit = power_of_two(sums)
    return unit * absolute_sums(scale_columns(matrix, 1 / unit), power=p) ** (1 / p)


def embed_with_targets(
    data: Overview, size: int, seed: int, penalised: Penalised, dense: bool = True
) -> tuple[Subspace, Array]:
    """Return the subspace from an ℓ2 embedding of ``[X y]``, and the sketch's targets."""
    width = data.rows.width
    joined = embed(data.rows.reframe(y_in_span=True), 2.0, size, seed, dense=dense)

    def embedder(rows: Rows) -> Matrix:
        return (
            embed(rows, 2.0, size, seed, dense=dense)
            if rows.frame.coordinates
            else joined[:, :width]
        )

    subspace = find_subspace(data, embedder, 2.0, penalised)
    targets = [to_dense(joined[:, width:])]
    if subspace.restored:
        targets.append(scale_rows(subspace.restored.y, np.sqrt(subspace.restored.weight)))
    return subspace, np.pad(np.concatenate(targets), ((0, subspace.n_term_rows), (0, 0)))
