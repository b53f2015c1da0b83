"""Take a lasso's certificate from its working set of columns to all of them."""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from ..._kernels import kernels
from ..._objective.loss import Loss
from ..._proof.evaluation import NO_DUALS, Duals
from ..._proof.left_out import column_pulls
from ..._proof.proof import EXACT_GAP
from ..._refine.task import Task
from ..._rows.block import Block, join
from ..._rows.matrix import Array
from ..._rows.passes import Pass, Search


def pull_pass(loss: Loss, target: int, coef: Array) -> Pass[Array]:
    """Return the pass that sums ``[1 X].T @ (weight * slope)``, and the squares."""
    return Pass("measure columns", partial(_pulls, loss, target, coef), add)


def _pulls(loss: Loss, target: int, coef: Array, block: Block) -> Array:
    response = block.response(target)
    offset, slopes = block.lift(coef / response.y_scale)
    job = (response, loss, offset, slopes, None, np.inf, None)
    return np.array(kernels.evaluate(block.parts, [job])[0][2:4])


def certify_all_columns(
    task: Task, inner: Task, place: Array
) -> Search[tuple[Array, Array]]:
    """Offer `task` the fit and duals of `inner`, whose coefficients are at `place`.

    Return each column's pull and norm.
    """
    assert inner.incumbent is not None
    coef = np.zeros(task.regression.basis.width)
    coef[place] = inner.incumbent.coef
    for duals, dual in _certificates(inner):
        task.dither = duals.dither
        evaluation = yield from task.evaluate(coef, replace(duals, max_violators=0))
        held = join(evaluation.sums.held)
        pull, norms = column_pulls(evaluation.sums, held, dual[: len(held)], task.loss)
        task.proof.certify(evaluation, dual)
        task.report(task.gap())
        left_out = task.regression.left_out
        assert left_out is not None
        if task.gap() <= EXACT_GAP or left_out.cost(pull, norms, 0.0) > EXACT_GAP / 2:
            break
    return pull, norms


def _certificates(inner: Task) -> list[tuple[Duals, Array]]:
    """Where every row was held, first try only those on the fit: wide rows are dear."""
    if inner.certificate is None or inner.incumbent is None:
        return [(NO_DUALS, np.zeros(inner.regression.n_penalty_rows))]
    duals, dual = inner.certificate
    residual = np.concatenate(inner.incumbent.sums.held_residual)
    if duals.reference is not None or duals is not inner.incumbent.duals:
        return [inner.certificate]
    is_held = (np.abs(residual) < 1e-9) | (
        dual[: len(residual)] != inner.loss.slope(residual)
    )
    fewer = np.concatenate([dual[: len(residual)][is_held], dual[len(residual) :]])
    return [(replace(duals, held=duals.held[is_held]), fewer), inner.certificate]
