"""Take a lasso's certificate from its working set of columns to all of them."""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np
import scipy.sparse as sp

from ..._kernels import kernels
from ..._objective.loss import Loss
from ..._objective.objective import places
from ..._proof.evaluation import NO_DUALS, Duals
from ..._proof.left_out import column_correlations
from ..._proof.proof import EXACT_GAP, Proof
from ..._proof.rank import NullSpace
from ..._proof.regression import Regression
from ..._refine.finisher import finish
from ..._refine.task import Task
from ..._rows.block import Block, join
from ..._rows.matrix import Array
from ..._rows.ordering import CORNER, Ordering
from ..._rows.passes import Pass, Search


def correlation_pass(loss: Loss, target: int, coef: Array) -> Pass[Array]:
    """Return the pass that sums ``[1 X].T @ (weight * slope)``, and the squares."""
    return Pass("measure columns", partial(_correlations, loss, target, coef), add)


def _correlations(loss: Loss, target: int, coef: Array, block: Block) -> Array:
    response = block.response(target)
    offset, slopes = block.lift(coef / response.y_scale)
    job = (response, loss, offset, slopes, None, np.inf, None)
    return np.array(kernels.evaluate(block.parts, [job])[0][2:4])


def widened(inner: Regression, proof: Proof, columns: Array) -> Regression:
    """Return the coordinates of a fit to some sorted `columns`, among all the columns."""
    rows, old = proof.data.rows, inner.coordinates
    place = places(columns, rows.frame.intercept)
    arrays = np.ones(len(place)), place, np.arange(len(place) + 1)
    spread = sp.csc_array(arrays, (rows.width, len(place)))
    coordinates = replace(old, kept=place[old.kept], mixed=spread @ old.mixed)
    null = NullSpace(place[inner.null.dropped], sp.csc_array(spread @ inner.null.vectors))
    ordering = inner.rows.frame.ordering
    if ordering is not None:
        turn = np.full(rows.storage.shape[1], CORNER)
        turn[columns] = ordering.turn
        ordering = Ordering(turn)
    return Regression(
        proof.statement, coordinates, null, spread @ inner.column_size, ordering
    )


def certify_all_columns(
    task: Task, inner: Task, place: Array
) -> Search[tuple[Array, Array]]:
    """Offer `task` the fit and duals of `inner`, whose coefficients are at `place`.

    Return the size of each column's correlation, and its norm.
    """
    coef, left_out = np.zeros(task.regression.coordinates.width), task.regression.left_out
    coef[place] = inner.claim.incumbent.coef
    for duals, dual in _certificates(inner):
        task.dither = duals.dither
        evaluation = yield from finish(task, coef, replace(duals, max_violators=0), dual)
        working_set = join(evaluation.sums.working_set)
        correlation, norms = column_correlations(
            evaluation.sums, working_set, dual[: len(working_set)], task.loss
        )
        correlation = task.regression.statement.objective.correlation_size(correlation)
        is_violated = left_out and left_out.cost(correlation, norms, 0.0) > EXACT_GAP / 2
        if is_violated or task.claim.gap() <= EXACT_GAP:
            break
    return correlation, norms


def _certificates(inner: Task) -> list[tuple[Duals, Array]]:
    """Of a whole working set, first try the rows on the fit: wide rows are dear."""
    if inner.certificate is None:
        return [(NO_DUALS, np.zeros(inner.regression.n_term_rows))]
    duals, dual = inner.certificate
    residual = np.concatenate(inner.claim.incumbent.sums.working_set_residual)
    if duals.reference is not None or duals is not inner.claim.incumbent.duals:
        return [inner.certificate]
    in_working_set = (np.abs(residual) < 1e-9) | (
        dual[: len(residual)] != inner.loss.slope(residual)
    )
    fewer = np.concatenate([dual[: len(residual)][in_working_set], dual[len(residual) :]])
    return [
        (replace(duals, working_set=duals.working_set[in_working_set]), fewer),
        inner.certificate,
    ]
