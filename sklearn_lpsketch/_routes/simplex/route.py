"""The simplex route, for small data and for the lasso: find a vertex, and prove it.

It has no sketch and no rank check. The proof fails unless the rows on the fit span the
columns in use. Whatever it cannot prove is left to the other routes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._kernels import kernels
from ..._proof.left_out import LeftOut
from ..._proof.proof import EXACT_GAP, Proof
from ..._proof.rank import NullSpace
from ..._proof.regression import Penalty, Regression
from ..._refine.plan import Plan
from ..._refine.refinement import DITHER
from ..._refine.task import Task
from ..._rows import random
from ..._rows.block import Block
from ..._rows.frame import Basis
from ..._rows.matrix import Array
from ..._rows.memory import MemoryStorage
from ..._rows.overview import Overview
from ..._rows.rows import own_threads_only
from ..._sketch import sizes
from ..model import Fit
from .search import Optimum, Pivoting
from .vertex_proof import prove_optimum

# A path's proofs share a pass, this many at a time, unless their Gram matrices are dear.
_SHARED_PROOFS = 8


def fit_by_pivots(data: Overview, plan: Plan) -> Fit | None:
    """Return the fit if this route suits it and it is the only optimum.

    Its rank is right only if there is no penalty.
    """
    if plan.p > 1 or plan.sample_size or not plan.certify:
        return None
    suits = sizes.suits_pivots(data.probe.stored_X, len(data.rows), plan.is_penalised)
    if not suits or (block := _all_rows(data)) is None:
        return None
    strength, optima = _strength(data, plan.alpha), []
    with own_threads_only(data.rows, 0):
        for number, search in enumerate(_searches(block, plan, 0.0)):
            guess = None if plan.start is None else _working(block, plan, number)
            optimum = search.solve(strength, guess)
            if optimum is None or not optimum.corner.is_unique:
                return None
            optima.append(optimum)
        return _proved(data, block, plan, [(plan.alpha, optima)], 0.0)[0]


def path_by_pivots(data: Overview, plan: Plan, alphas: Array) -> Iterator[Fit | None]:
    """Yield the fit for each penalty, or None where another route must find it."""
    block, n_done = _all_rows(data), 0
    if block is not None:
        for group in _groups(_follow(data, block, plan, alphas), len(block)):
            with np.errstate(all="ignore"), own_threads_only(data.rows, 0):
                fits = _proved(data, block, plan, group, DITHER)
            yield from (fit and replace(fit, sample=data.probe) for fit in fits)
            n_done += len(fits)
            if not any(fits):
                break
    yield from [None] * (len(alphas) - n_done)


# A penalty, and each task's optimum.
_Step = tuple[Array | float, list[Optimum]]


def _follow(data: Overview, block: Block, plan: Plan, alphas: Array) -> Iterator[_Step]:
    """Yield each penalty's optima, until a search fails."""
    searches = list(_searches(block, plan, DITHER))
    before: list[tuple[float, Array]] = []
    for alpha in alphas:
        guesses, optima = predicted(before, alpha), []
        with np.errstate(all="ignore"), own_threads_only(data.rows, 0):
            for number, search in enumerate(searches):
                guess = None if guesses is None else guesses[number]
                if (optimum := search.solve(_strength(data, alpha), guess)) is None:
                    return
                optima.append(optimum)
        before = [*before[-1:], (alpha, np.array([each.coef for each in optima]))]
        yield float(alpha), optima


def _groups(steps: Iterator[_Step], n_rows: int) -> Iterator[list[_Step]]:
    group: list[_Step] = []
    for step in steps:
        group.append(step)
        n_used = max(len(optimum.basis.columns) for optimum in step[1])
        if len(group) * len(step[1]) >= _SHARED_PROOFS or n_used**2 > 4 * n_rows:
            yield group
            group = []
    if group:
        yield group


def _all_rows(data: Overview) -> Block | None:
    """Return every row as one block, if they are in memory or few enough to fetch."""
    storage, frame = data.rows.storage, data.rows.frame
    if isinstance(storage, MemoryStorage):
        return storage.block(frame)
    if len(data.rows) * data.rows.width > sizes.PIVOT_ENTRIES:
        return None
    block = data.rows.gather()
    return replace(block, position=int(block.index[0]))


def _strength(data: Overview, alpha: Array | float) -> Array:
    strength = np.zeros(data.rows.width)
    strength[int(data.rows.frame.intercept) :] = alpha * data.total_weight
    return strength


def _working(block: Block, plan: Plan, number: int) -> Array:
    """Return a task's start in the units of the standardised target."""
    assert plan.start is not None
    centre, scale = block.frame.y_units(number // len(plan.losses))
    coef = plan.start[number] / scale
    coef[0] -= centre / scale
    return coef


def _searches(block: Block, plan: Plan, dither: float) -> Iterator[Pivoting]:
    for y in block.y.T:
        if dither:
            seed = random.child_seed(plan.sampling.seed_for("refinement"), "dither")
            y = y + dither * (2 * kernels.row_uniform(seed, block.index) - 1)
        for loss in plan.losses:
            yield Pivoting(block, y, loss)


def _proved(
    data: Overview, block: Block, plan: Plan, steps: Sequence[_Step], dither: float
) -> list[Fit | None]:
    """Prove some steps in one pass. They share a basis: the columns that any one uses."""
    is_kept = _strength(data, steps[-1][0]) == 0
    for _, optima in steps:
        for optimum in optima:
            is_kept[optimum.basis.columns] = True
    kept, seed = is_kept.nonzero()[0], plan.sampling.seed_for("refinement")
    basis = Basis(kept, np.ones(len(kept)), np.zeros((len(is_kept), 0)), np.zeros(0))
    fits, searches = [], []
    for alpha, optima in steps:
        regression, tasks = _regression(data, basis, alpha, optima[-1].size), []
        for number, optimum in enumerate(optima):
            target, which = divmod(number, len(plan.losses))
            proof = Proof(regression, plan.losses[which], target, plan.eps)
            report = partial(data.rows.observer.gap_changed, number)
            task = Task(proof, 0.0, optimum.size, plan.max_passes, seed, report)
            task.dither = dither
            tasks.append(task)
            searches.append(prove_optimum(task, block, optimum))
        fits.append(Fit(tasks, data.rows.width, block, len(block)))
    regression.rows.run_together(searches)
    return [
        fit if all(task.gap() <= EXACT_GAP for task in fit.tasks) else None
        for fit in fits
    ]


def _regression(
    data: Overview, basis: Basis, alpha: Array | float, column_size: Array
) -> Regression:
    """Return the problem on the basis's columns, with the others left out."""
    null, first = NullSpace.empty(basis.width), int(data.rows.frame.intercept)
    if not np.count_nonzero(alpha):
        return Regression(data, basis, null, None)
    alpha = np.broadcast_to(alpha, basis.width - first)
    is_out = np.ones(len(alpha), bool)
    is_out[basis.kept[first:] - first] = False
    own, penalty = np.where(is_out, 0.0, alpha), None
    if own.any():
        penalty = Penalty.of(data, own, 1.0, column_size)
    left_out = LeftOut(is_out.nonzero()[0], alpha[is_out] * data.total_weight)
    return Regression(data, basis, null, penalty, left_out)


def predicted(before: list[tuple[float, Array]], alpha: float) -> Array | None:
    """Extend the line through the last two fits of a path. Each comes with its alpha.

    A coefficient stops where it reaches zero.
    """
    if len(before) < 2 or before[-2][0] == before[-1][0]:
        return before[-1][1] if before else None
    (earlier_alpha, earlier), (last_alpha, last) = before[-2:]
    share = min((last_alpha - alpha) / (earlier_alpha - last_alpha), 2.0)
    coef = last + share * (last - earlier)
    return coef * (coef * last > 0)
