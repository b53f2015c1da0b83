"""ℓp regression: embed, condition, sample, solve, and refine until certified."""

from dataclasses import replace

import numpy as np

from .._rows.rows import Rows
from .._search.direct import describe, evaluate, prove_whole
from .._search.least_squares import normal_equations, refine_least_squares
from .._search.refinement import START_TOLERANCE, refine
from .._sketch.embedding import embed
from .._sketch.standardize import Overview, standardize
from . import sizes
from .plan import Model, Plan
from .setting import Setting
from .subspace import (
    Subspace,
    condition_rows,
    draw_sample,
    sample_subspace,
    sketch_subspace,
    whole_subspace,
)


@np.errstate(all="ignore")  # an overflow shows in the result, which is checked
def fit_linear_models(rows: Rows, plan: Plan) -> Model:
    """Minimise each of the plan's losses over `rows`, to within ``plan.eps``."""
    sizes.require_width(rows.width)
    data = standardize(rows.reframe(intercept=plan.fit_intercept))
    size = plan.sample_size or _automatic_size(data.rows, plan)
    sizes.require_sample(min(size, len(rows)), data.probe.stored_X)
    if size >= len(rows):
        return _fit_whole(data, plan)
    if not plan.certify:
        return (_sketch_and_solve if plan.p == 2 else _sample_and_solve)(data, plan, size)

    how = replace(plan.sampling, is_tamed=True)
    setting = Setting.of(data, sketch_subspace(data.rows, how), plan)
    if not setting.rows.width:
        return setting.trivial_model()
    if plan.p == 2:
        return _fit_least_squares(setting)
    ellipsoid = condition_rows(setting.data, setting.subspace, how)
    band = setting.band(draw_sample(setting.data, ellipsoid, size, how))
    starts = setting.solve(band, START_TOLERANCE)
    band_size = sizes.band_size(setting.rows.width, size)
    fits = setting.rows.run_together(
        [refine(task, band, start.coef, band_size) for task, start in starts]
    )
    return setting.model(fits, band)


def _automatic_size(rows: Rows, plan: Plan) -> int:
    width = rows.width + rows.storage.n_targets
    if plan.certify:
        size = sizes.starting_sample_size(rows.width, len(rows), plan.least_side)
        return size if sizes.WORTH_SAMPLING * size < len(rows) else len(rows)
    if plan.p == 2:
        return sizes.final_sketch_size(width, plan.eps)
    return sizes.final_sample_size(width, plan.eps, plan.least_side)


def _fit_whole(data: Overview, plan: Plan) -> Model:
    """Solve on all the rows."""
    subspace, sample = whole_subspace(data.rows, plan.p)
    setting = Setting.of(data, subspace, plan)
    if not setting.rows.width:
        return setting.trivial_model()
    band = setting.band(sample)
    solutions = setting.solve(band, setting.direct_tolerance(band))
    if plan.certify:
        return setting.model([prove_whole(t, band, s) for t, s in solutions], band)
    return setting.model([describe(t, band, s.coef) for t, s in solutions], band)


def _sample_and_solve(data: Overview, plan: Plan, size: int) -> Model:
    """Run the paper's Algorithm 1, which samples for the span of ``[X y]``."""
    sample = sample_subspace(data.reframe(y_in_span=True), size, plan.sampling)
    sample = sample.seen_through(data.rows.frame)
    setting = Setting.of(data, Subspace.of(sample.embedded(plan.p)), plan)
    if not setting.rows.width:
        return setting.trivial_model()
    band = setting.band(sample)
    solutions = setting.solve(band, setting.direct_tolerance(band))
    searches = [evaluate(t, band, describe(t, band, s.coef)) for t, s in solutions]
    return setting.model(setting.rows.run_together(searches), band)


def _sketch_and_solve(data: Overview, plan: Plan, size: int) -> Model:
    """Solve least squares on the ℓ2 embedding of ``[X y]``."""
    width = data.rows.width
    joined = data.rows.reframe(y_in_span=True)
    dense = not sizes.is_sparse_sketch_cheaper(size, data.probe.stored_X, len(joined))
    sketch = embed(joined, 2.0, size, plan.sampling.seed_for(0), dense=dense)
    setting = Setting.of(data, Subspace.of(sketch[:, :width]), plan)
    if not setting.rows.width:
        return setting.trivial_model()
    band = setting.sketched_band(sketch[:, :width], sketch[:, width:])
    probe = setting.probe_band()
    solutions = setting.solve(band, 0.0)
    searches = [evaluate(t, probe, describe(t, band, s.coef)) for t, s in solutions]
    return setting.model(setting.rows.run_together(searches), probe, size)


def _fit_least_squares(setting: Setting) -> Model:
    """Use the normal equations, which cost less than sampling and refining would."""
    band = setting.probe_band()
    factor, starts = normal_equations(setting.rows, band)
    searches = [
        refine_least_squares(task, band, starts[task.target], factor)
        for task in setting.tasks
    ]
    return setting.model(setting.rows.run_together(searches), band, len(setting.rows))
