"""The simplex route, for small data and for the lasso: find a vertex, and prove it.

It has no sketch and no rank check. The proof fails unless the rows on the fit span the
columns in use. Whatever it cannot prove is left to the other routes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ..._kernels import kernels
from ..._proof.proof import Proof
from ..._proof.rank import NullSpace
from ..._proof.regression import Regression
from ..._refine.outcome import Fit, GaveUp
from ..._refine.path_start import predicted
from ..._refine.plan import Plan
from ..._refine.refinement import DITHER
from ..._refine.task import make_tasks
from ..._rows import random
from ..._rows.block import Block
from ..._rows.frame import Coordinates
from ..._rows.matrix import Array
from ..._rows.memory import MemoryStorage
from ..._rows.overview import Overview
from ..._rows.rows import own_threads_only
from .search import SimplexSearch, WholeVertex
from .vertex_proof import prove_vertex

# Rows that are not in memory are fetched if they have at most so many entries.
SMALL_ENTRIES = 150_000
# A path's proofs share a pass, this many at a time, unless their Gram matrices are dear.
_SHARED_PROOFS = 8

# A proof, and the optimum for each of its claims.
_Step = tuple[Proof, list[WholeVertex]]


def fit_by_simplex(proof: Proof, plan: Plan) -> Fit | GaveUp:
    """Give up unless the fit is the only optimum."""
    if (block := _all_rows(proof.data)) is None:
        return GaveUp()
    strength, vertices = _strength(proof), []
    with own_threads_only(proof.data.rows, 0):
        for number, search in enumerate(_searches(block, plan, 0.0)):
            guess = None if plan.start is None else _working(block, plan, number)
            vertex = search.solve(strength, guess)
            if vertex is None or not vertex.is_unique:
                return GaveUp()
            vertices.append(vertex)
        (fit,) = _proved(block, plan, [(proof, vertices)], 0.0)
    return fit if proof.is_settled else GaveUp()


def path_by_simplex(
    proofs: Iterator[Proof], plan: Plan
) -> Iterator[tuple[Proof, Fit | None]]:
    """Yield each proof of a path with its fit, or None where another route is needed."""
    waiting = [next(proofs)]
    data = waiting[0].data
    block = _all_rows(data)
    searches = [] if block is None else list(_searches(block, plan, DITHER))
    before: list[tuple[float, Array]] = []
    steps: list[_Step] = []
    while waiting and block is not None:
        with np.errstate(all="ignore"), own_threads_only(data.rows, 0):
            vertices = _solve_next(searches, waiting[0], before)
            if vertices is not None:
                steps.append((waiting.pop(), vertices))
                waiting += islice(proofs, 1)
            if vertices is not None and waiting and not _is_due(steps, len(block)):
                continue
            fits = _proved(block, plan, steps, DITHER) if steps else []
        for (proof, _), fit in zip(steps, fits, strict=True):
            yield proof, replace(fit, sample=data.probe) if proof.is_settled else None
        if vertices is None or not any(proof.is_settled for proof, _ in steps):
            break
        steps = []
    yield from ((proof, None) for proof in chain(waiting, proofs))


def _solve_next(
    searches: Sequence[SimplexSearch], proof: Proof, before: list[tuple[float, Array]]
) -> list[WholeVertex] | None:
    """Return the next penalty's optima, and note them in `before`."""
    alpha, strength, vertices = (
        float(proof.statement.objective.alpha),
        _strength(proof),
        [],
    )
    guesses = predicted(before, alpha)
    for number, search in enumerate(searches):
        vertex = search.solve(strength, None if guesses is None else guesses[number])
        if vertex is None:
            return None
        vertices.append(vertex)
    before[:] = [*before[-1:], (alpha, np.array([each.coef for each in vertices]))]
    return vertices


def _is_due(steps: Sequence[_Step], n_rows: int) -> bool:
    vertices = steps[-1][1]
    n_used = max(len(vertex.basis.columns) for vertex in vertices)
    return len(steps) * len(vertices) >= _SHARED_PROOFS or n_used**2 > 4 * n_rows


def _all_rows(data: Overview) -> Block | None:
    """Return every row as one block, if they are in memory or few enough to fetch."""
    storage, frame = data.rows.storage, data.rows.frame
    if isinstance(storage, MemoryStorage):
        return storage.block(frame)
    if len(data.rows) * data.rows.width > SMALL_ENTRIES:
        return None
    block = data.rows.gather()
    return replace(block, position=int(block.index[0]))


def _working(block: Block, plan: Plan, number: int) -> Array:
    """Return a task's start in the units of the standardised target."""
    assert plan.start is not None
    centre, scale = block.frame.y_units(number // len(plan.losses))
    coef = plan.start[number] / scale
    coef[0] -= centre / scale
    return coef


def _searches(block: Block, plan: Plan, dither: float) -> Iterator[SimplexSearch]:
    for y in block.y.T:
        if dither:
            seed = random.child_seed(plan.sampling.seed_for("refinement"), "dither")
            y = y + dither * (2 * kernels.row_uniform(seed, block.index) - 1)
        for loss in plan.losses:
            yield SimplexSearch(block, y, loss)


def _strength(proof: Proof) -> Array:
    term, data = proof.statement.term, proof.data
    return (
        term.lasso_strength() * data.total_weight if term else np.zeros(data.rows.width)
    )


def _proved(block: Block, plan: Plan, steps: Sequence[_Step], dither: float) -> list[Fit]:
    """Prove some steps in one pass. Their coordinates are the columns that any uses."""
    is_kept, size = _strength(steps[-1][0]) == 0, steps[-1][1][-1].size.copy()
    for _, vertices in steps:
        for vertex in vertices:
            used = vertex.basis.columns
            is_kept[used], size[used] = True, vertex.size[used]
    kept, width = is_kept.nonzero()[0], len(is_kept)
    coordinates = Coordinates(kept, np.ones(len(kept)), np.zeros((width, 0)), np.zeros(0))
    fits, searches = [], []
    for proof, vertices in steps:
        regression = Regression(
            proof.statement, coordinates, NullSpace.empty(width), size
        )
        tasks = make_tasks(proof, regression, plan)
        for task, vertex in zip(tasks, vertices, strict=True):
            task.dither = dither
            searches.append(prove_vertex(task, block, vertex))
        fits.append(
            Fit(tasks, None if proof.statement.term else width, block, len(block))
        )
    regression.rows.run_together(searches)
    return fits
