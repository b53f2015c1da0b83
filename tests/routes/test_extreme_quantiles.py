"""Far in a tail, the first relaxation should be bounded, as the remedies are slow."""

import numpy as np
import pytest
import workloads

from sklearn_lpsketch import SketchedQuantileRegressor
from sklearn_lpsketch._refine import refinement
from sklearn_lpsketch._routes.sampled import quantile


@pytest.mark.parametrize("level", [0.01, 0.99])
def test_rare_categories_have_their_whole_tail_collected(level, monkeypatch):
    X, y = workloads.onehot(100_000, (30, 10))
    left_out, screen = [], refinement.screen

    def counting(task, *arguments):
        model, bandwidth = yield from screen(task, *arguments)
        block = task.regression.rows.gather()
        side = np.sign(level - 0.5) * (block.y[:, 0] - block.dot(model.coef))
        left_out.append(np.setdiff1d(np.flatnonzero(side > 0), model.rows.block.index))
        return model, bandwidth

    monkeypatch.setattr(refinement, "screen", counting)
    model = SketchedQuantileRegressor(level, eps=0, sample_size=5000, random_state=0)
    assert model.fit(X, y).gap_ <= 1e-9
    assert not len(left_out[0])


@pytest.mark.parametrize("level", [0.01, 0.98])
def test_newton_steps_leave_little_of_the_tail_misplaced(level, monkeypatch):
    X, y = workloads.dense(200_000, 10)
    residuals, newton_steps = [], quantile.newton_steps

    def recording(task, *arguments):
        here = yield from newton_steps(task, *arguments)
        block = task.regression.rows.gather()
        residuals.append(block.y[:, 0] - block.dot(here.coef))
        return here

    monkeypatch.setattr(quantile, "newton_steps", recording)
    model = SketchedQuantileRegressor(level, eps=0, random_state=0).fit(X, y)
    n_misplaced = np.sum(residuals[0] * (y - model.predict(X)) < 0)
    assert n_misplaced < 0.1 * len(y) * min(level, 1 - level)


@pytest.mark.parametrize("levels", [[0.001], [0.998], [0.003, 0.4, 0.5]], ids=str)
def test_a_tail_that_the_sample_barely_shows_needs_one_working_set(levels, monkeypatch):
    X, y = workloads.dense(200_000, 20)
    monkeypatch.delattr(refinement.Refinement, "step")
    model = SketchedQuantileRegressor(levels, eps=0, random_state=0).fit(X, y)
    assert np.max(model.gap_) <= 1e-9
    residual = y[:, None] - model.predict(X)
    assert ((residual < -1e-9).mean(axis=0) <= levels).all()
    assert ((residual < 1e-9).mean(axis=0) >= levels).all()
