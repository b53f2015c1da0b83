"""On a fine grid, most quantiles start from a spline through the others' fits."""

import numpy as np
import pytest
import workloads
from numpy.testing import assert_allclose

from sklearn_lpsketch import SketchedQuantileRegressor
from sklearn_lpsketch._routes.sampled import quantile_grid as quantiles
from sklearn_lpsketch._routes.sampled.interpolation import choose_anchors

pytestmark = pytest.mark.usefixtures("without_simplex")
GRID = np.linspace(0.2, 0.8, 31) + 1e-5


@pytest.fixture
def interpolated(monkeypatch):
    """The tasks that start from the spline."""
    tasks, refine_near = [], quantiles.refine_near

    def recording(task, *arguments):
        tasks.append(task)
        return refine_near(task, *arguments)

    monkeypatch.setattr(quantiles, "refine_near", recording)
    return tasks


def group_quantiles(group, y, levels):
    columns = [y[group == k] for k in range(group.max() + 1)]
    return np.array([np.quantile(c, levels, method="inverted_cdf") for c in columns])


def test_each_level_gets_its_groups_quantiles(interpolated, rng):
    group = rng.choice(3, 20_000, p=[0.7, 0.28, 0.02])
    y = rng.standard_normal(len(group)) * (1 + group) + 100
    levels = rng.permutation(GRID)
    model = SketchedQuantileRegressor(list(levels), eps=0, random_state=0)
    fitted = model.fit(np.eye(3)[group, 1:], y).predict(np.eye(3)[:, 1:])
    assert_allclose(fitted, group_quantiles(group, y, levels), atol=1e-9)
    assert np.max(model.gap_) <= 1e-9
    assert len(interpolated) > len(levels) / 2


def test_a_jump_in_the_quantiles_is_not_interpolated(interpolated, rng):
    group = rng.integers(0, 2, 30_000)
    y = rng.random(len(group)) + 50 * (rng.random(len(group)) < 0.5)
    model = SketchedQuantileRegressor(list(GRID), eps=0, random_state=0)
    fitted = model.fit(group[:, None], y).predict([[0], [1]])
    assert_allclose(fitted, group_quantiles(group, y, GRID), atol=1e-9)
    assert all(abs(task.loss.above / 2 - 0.5) > 0.05 for task in interpolated)


def test_a_default_fit_on_a_grid_is_near_the_exact_one(interpolated):
    X, y = workloads.leverage(20_000, 4)
    grid = SketchedQuantileRegressor(list(GRID), random_state=0).fit(X, y)
    assert interpolated
    for number in (1, 14, 29):
        exact = SketchedQuantileRegressor(GRID[number], eps=0).fit(X, y)
        assert grid.lower_bound_[number] <= exact.objective_
        assert_allclose(grid.coef_[number], exact.coef_, atol=3e-3)


@pytest.mark.parametrize("count", [1, 9, 17, 99, 999])
def test_anchors_span_the_grid_and_are_few_only_on_a_fine_one(count):
    levels = np.arange(1, count + 1) / (count + 1)
    anchors = choose_anchors(np.log(levels / (1 - levels)))
    assert (anchors[0], anchors[-1]) == (0, count - 1)
    assert len(anchors) == count if count < 20 else len(anchors) < min(count / 2, 60)
