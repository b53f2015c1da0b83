"""Go straight to the optimum for p = 1, from coefficients that are near it."""

from collections.abc import Sequence

import numpy as np

from ..._refine.bandwidth import Bandwidth
from ..._refine.first_solve import warm_starts
from ..._refine.plan import Plan
from ..._refine.refinement import DITHER
from ..._refine.relaxation import COVERAGE, Guess
from ..._refine.relaxation_loop import RelaxationLoop
from ..._refine.screening import collect_near
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._rows.passes import Search
from ..._sketch.sampling import Sample
from ..._solvers.problem import weighted_quantile

# A fit that is one standard error off misplaces about 0.4 * sqrt(rows * columns) rows. A
# warm start is taken to be well within that.
_MISPLACED = 0.06
# The least rows for each column that are solved on, and how many times those are
# collected.
_LEAST_PER_COLUMN, _COLLECTED = 2.4, 4.0
# A warm start solves on the rows near it if all are this many times as many, and not few.
_WORTH_NARROWING, _FEW_ROWS = 1.6, 2_000


def n_solved_rows(n_rows: int, width: int) -> float:
    """Return how many rows a warm start solves on."""
    return max(COVERAGE * _MISPLACED * (n_rows * width) ** 0.5, _LEAST_PER_COLUMN * width)


def refine_from(
    task: Task, sample: Sample, rows: WorkingSet, coef: Array
) -> Search[bool]:
    """Solve the relaxation on the rows nearest to `coef`. Return whether that did it."""
    if task.passes_left < 4:
        return False
    task.dither, n_rows = DITHER, len(task.regression.rows)
    count = n_solved_rows(n_rows, rows.design.width)
    shape = Bandwidth(None, 1.0)
    if sample.projection is not None:
        shape = Bandwidth(sample.projection).simplified(rows)
    own = slice(len(rows.block))
    ratios = (np.abs(task.problem(rows).residual(coef)) / (shape.of(rows) + 1e-300))[own]
    share = min(_COLLECTED * count / n_rows, 0.999)
    window = shape.times(weighted_quantile(ratios, rows.inverse_probability[own], share))
    model = yield from collect_near(
        task, sample.block, coef, window, int(3 * _COLLECTED * count)
    )
    widths = shape.of(model.rows) + 1e-300
    guess = Guess(coef, np.abs(model.residual) / widths, model.slope, count / COVERAGE)
    loop = RelaxationLoop(task, shape.projection is None, _LEAST_PER_COLUMN)
    is_over = yield from loop.conclude(model, guess, widths, None)
    return is_over and task.claim.gap() <= task.claim.eps


def finished_warmly(
    tasks: Sequence[Task], sample: Sample, rows: WorkingSet, plan: Plan
) -> bool:
    """Try to finish on the rows near a warm start, where those are a minority."""
    data, starts = rows.regression.rows, warm_starts(tasks, plan)
    if not (starts and plan.p == 1 and data.frame.ordering is None):
        return False
    if len(data) < max(
        _WORTH_NARROWING * n_solved_rows(len(data), data.width), _FEW_ROWS
    ):
        return False
    searches = [
        refine_from(t, sample, rows, z) for t, z in zip(tasks, starts, strict=True)
    ]
    if all(data.run_together(searches)):
        return True
    for task in tasks:
        task.dither = 0.0
    return False
