"""Go straight to the optimum for p = 1, from coefficients that are near it."""

import numpy as np

from .._rows.matrix import Array
from .._rows.passes import Search
from .._sketch.sampling import Sample
from .._solvers.problem import weighted_quantile
from .bandwidth import Bandwidth
from .refinement import DITHER
from .relaxation import COVERAGE, Guess
from .screening import collect_near
from .task import Task
from .verification import Verifier
from .working_set import WorkingSet

# A fit that is one standard error off misplaces about 0.4 * sqrt(rows * columns) rows. A
# warm start is taken to be well within that.
_MISPLACED = 0.06
# The least rows for each column that are solved on, and how many times those are held.
_LEAST_PER_COLUMN, _HELD = 2.4, 4.0


def n_solved_rows(n_rows: int, width: int) -> float:
    """Return how many rows a warm start solves on."""
    return max(COVERAGE * _MISPLACED * (n_rows * width) ** 0.5, _LEAST_PER_COLUMN * width)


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


def working_coef(task: Task, coef: Array) -> Array | None:
    """Return the caller's coefficients in working coordinates, if those only rescale."""
    basis, frame = task.regression.basis, task.regression.rows.frame
    if basis.mixed.size or len(task.regression.null.dropped):
        return None
    centre, scale = frame.y_units(task.target)
    coef = np.concatenate([[coef[0] - centre], coef[1:]]) / scale / basis.scale
    return coef if np.isfinite(coef).all() else None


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
    share = min(_HELD * count / n_rows, 0.999)
    window = shape.times(weighted_quantile(ratios, rows.inverse_probability[own], share))
    model = yield from collect_near(
        task, sample.block, coef, window, int(3 * _HELD * count)
    )
    widths = shape.of(model.rows) + 1e-300
    guess = Guess(coef, np.abs(model.residual) / widths, model.slope, count / COVERAGE)
    verifier = Verifier(task, shape.projection is None, _LEAST_PER_COLUMN)
    is_over = yield from verifier.finish(model, guess, widths, None)
    return is_over and task.gap() <= task.proof.eps
