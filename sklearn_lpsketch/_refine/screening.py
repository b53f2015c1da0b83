"""Choose a new working set: the rows whose residuals may still pass through zero."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._rows.block import Block
from .._rows.matrix import Array
from .._rows.passes import Pass, Search
from .._rows.selection import Selection
from .._sketch.sampling import Sample, importance
from .._solvers.problem import weighted_quantile
from .bandwidth import Bandwidth, error_shape, scale_for_count
from .curvature import Curvature
from .local_model import LocalModel
from .screening_visit import ScreeningVisit
from .task import Task
from .working_set import WorkingSet

# For p = 1, rows beyond their bandwidth are sampled this thinly. They are then about as
# many as the certain ones, and cover every larger scale of residual evenly. They serve
# only the surrogate, so a first pass, which seldom needs it, takes fewer.
_TAIL, _FIRST_TAIL = 0.12, 0.03
# A pass collects at most this many times the rows that it is meant to pick surely.
_LIMIT = 3.0
# A loss is extreme if one side's slope is below this, as beyond the quantile 0.05. Its
# tail is collected whole unless that has more than so many times the sample's rows.
_EXTREME_SIDE, _TAIL_SAMPLES = 0.11, 2.0
# A tail is thin if the sample has fewer of its rows than this for each column.
_THIN_TAIL = 3.0
_EVEN, _FAVOUR = (1.0, 1.0), 1e6


def screen(
    task: Task,
    sample: Sample,
    rows: WorkingSet,
    curvature: Curvature,
    coef: Array,
    size: float,
    is_first: bool,
) -> Search[tuple[LocalModel, Array]]:
    """Pick about `size` rows surely and some more by chance, and add the first `sample`.

    `rows` is the last working set, on which the `curvature` was measured. Each new row's
    bandwidth times its weight is returned too.
    """
    shape, sampled = error_shape(rows, curvature, is_first), task.sampled_problem(rows)
    if is_first:  # only the first sample shows every kind of row
        shape = shape.simplified(rows)
    widths, n_rows = rows.weight * shape.of(rows), len(task.regression.rows)
    count = min(size, 0.7 * rows.inverse_probability.sum())
    residual = sampled.residual(coef)
    scale = scale_for_count(rows, sampled, residual, curvature, widths, count)
    if has_thin_tail(task, sample):  # the smoothed density is far above the true one
        inverse, ratios = rows.inverse_probability, np.abs(residual) / (widths + 1e-300)
        scale = max(scale, weighted_quantile(ratios, inverse, count / inverse.sum()))
    bandwidth = shape.times(scale if size < n_rows else 1e30 * scale)
    tail = 1.0 if task.loss.p > 1 else _FIRST_TAIL if is_first else _TAIL
    factors = _side_factors(task, sample, shape)
    limit = int(_LIMIT * size) + (factors != _EVEN) * 2 * int(task.n_in_tail)
    screening = _Screening.at(
        task, coef, bandwidth, tail, sample.block.index, limit, factors
    )
    negative_gradient, selection = yield from task.run(Pass("screen", screening, _merge))
    selection = selection.trimmed()
    numbers, threshold = np.concatenate(selection.numbers), selection.threshold

    model = _with_selection(task, sample.block, selection, coef, negative_gradient)
    union = model.rows
    new = slice(len(sample.block), len(union.block))

    # A row is in the union unless both the sample and this pass left it out.
    first = np.ones(len(union))
    first[: new.start] = 1 / sample.inverse_probability
    first[new] = 0.0
    if sample.projection is not None:
        scores = importance(sample.projection, task.loss.p, union.block)
        first[new] = np.minimum(scores[new], 1.0)
    distance = (np.abs(model.residual) + 1e-150) ** (2 - task.loss.p)
    widths = union.weight * bandwidth.of(union) + 1e-300
    score = widths / distance * np.where(model.residual < 0, *factors)
    score[new] = numbers[:, 1]
    second = np.where(score > threshold, 1.0, screening.tail * score / threshold)
    inverse = 1 / np.where(
        np.maximum(first, second) < 1, first + second - first * second, 1.0
    )
    sampled = replace(model.sampled, weight=union.weight * inverse)
    return replace(
        model, rows=replace(union, inverse_probability=inverse), sampled=sampled
    ), widths


def _is_extreme(task: Task) -> bool:
    return task.loss.least_side < _EXTREME_SIDE


def has_thin_tail(task: Task, sample: Sample) -> bool:
    """Whether too few sampled rows lie beyond the fit to say where the optimum is."""
    n_beyond = len(sample.block) * task.loss.least_side / 2
    return _is_extreme(task) and n_beyond < _THIN_TAIL * task.regression.rows.width


def _side_factors(task: Task, sample: Sample, shape: Bandwidth) -> tuple[float, float]:
    """Favour the rows beyond an extreme quantile so much that all of them are picked.

    At the quantile 0.01, one of them that is left out takes 99 other rows to balance. A
    rare category has fewer than that in the working set, and so the relaxation would be
    unbounded.
    """
    is_affordable = task.n_in_tail < _TAIL_SAMPLES * len(sample.block)
    is_uneven = shape.projection is not None or has_thin_tail(task, sample)
    if not (is_uneven and _is_extreme(task) and is_affordable):
        return _EVEN
    return (_FAVOUR, 1.0) if task.loss.above < 1 else (1.0, _FAVOUR)


def collect_near(
    task: Task, sample: Block, coef: Array, window: Bandwidth, limit: int
) -> Search[LocalModel]:
    """Return the `sample`, followed by up to `limit` rows within their `window`."""
    screening = _Screening.at(task, coef, window, 0.0, sample.index, limit, _EVEN)
    negative_gradient, selection = yield from task.run(Pass("screen", screening, _merge))
    return _with_selection(task, sample, selection.trimmed(), coef, negative_gradient)


def _with_selection(
    task: Task, sample: Block, selection: Selection, coef: Array, negative_gradient: Array
) -> LocalModel:
    block = selection.gathered(task.regression.rows.crew, sample)
    union = WorkingSet.of(task.regression, block)
    model = LocalModel.at(task, union, coef, negative_gradient)
    new = slice(len(sample), len(union.block))
    model.slope[new] = np.concatenate(selection.numbers)[:, 2]
    model.is_summed[new] = True
    return model


@dataclass(frozen=True)
class _Screening(ScreeningVisit[tuple[Array, Selection]]):
    limit: int
    side_factors: tuple[float, float]

    def arguments(self, block: Block) -> tuple[Any, ...]:
        *job, rule = super().arguments(block)
        return *job, rule._replace(side_factors=self.side_factors)

    def finish(
        self, block: Block, job: tuple[Any, ...], found: tuple[Any, ...]
    ) -> tuple[Array, Selection]:
        _, negative_gradient, rows, numbers = found
        least = float(self.tail > 0)  # the priority above which the kernel picks rows
        return block.lower(negative_gradient), Selection.of(
            block, rows, numbers, least, self.limit
        )


def _merge(
    left: tuple[Array, Selection], right: tuple[Array, Selection]
) -> tuple[Array, Selection]:
    return left[0] + right[0], left[1].merge(right[1])
