"""No search, however wrong, makes the batched proof vouch for a fit that is not exact."""

import numpy as np
import pytest
from audit import audit_groups
from hard_tables import small_groups
from numpy.testing import assert_allclose
from oracles import optimum

from sklearn_lpsketch import fit_by_group
from sklearn_lpsketch._fit import many
from sklearn_lpsketch._kernels import kernels

SOLVE = kernels.solve_segments


def with_duals(change):
    """Return wrong coefficients, with duals made from their residuals."""

    def search(segments, loss, *rest):
        coefs, duals = SOLVE(segments, loss, *rest)
        coefs[:, 1] += 1e-3
        own = np.repeat(coefs, segments.stops - segments.starts, axis=0)
        residual = segments.y - own[:, 0] - np.sum(segments.X * own[:, 1:], axis=1)
        return coefs, change(duals, np.where(residual > 0, loss.above, -loss.below))

    return search


def on_other(**changes):
    """Return the exact solutions of other problems."""

    def search(segments, *rest):
        changed = {name: f(getattr(segments, name)) for name, f in changes.items()}
        return SOLVE(segments._replace(**changed), *rest)

    return search


SEARCHES = {
    "the optimum's duals": with_duals(lambda duals, slopes: duals),
    "duals that are not stationary": with_duals(lambda duals, slopes: slopes),
    "duals beyond their limits": with_duals(lambda duals, slopes: 1.001 * duals),
    "NaN duals": with_duals(lambda duals, slopes: np.nan * duals),
    "other weights": on_other(weight=np.ones_like),
    "a column left out": on_other(X=lambda X: X * [1, 0]),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_wrong_search_costs_only_time(name, rng, monkeypatch):
    X, groups = rng.standard_normal((200, 2)) * [1, 1e-12], np.arange(200) % 5
    y, weight = X @ [1, 1e12] + rng.standard_normal(200), rng.lognormal(size=200)
    monkeypatch.setattr(kernels, "solve_segments", SEARCHES[name])
    fits = fit_by_group(X, y, groups, quantile=0.3, sample_weight=weight)
    best = [
        optimum(("quantile", 0.3), X[k::5] * [1, 1e12], y[k::5], weight[k::5])[0]
        for k in range(5)
    ]
    assert_allclose(fits.objective, best, rtol=1e-9)


@pytest.mark.parametrize(
    "direction", [[0, 0, 0, 1], [0, -1, 1, 0], [0, 1, 0, 0], [0, np.nan, 0, 1]]
)
def test_a_wrong_null_direction_costs_only_time(direction, rng, monkeypatch):
    """The first two columns nearly coincide, and their difference explains y."""
    Z, groups = rng.standard_normal((200, 3)), np.arange(200) % 5
    X = np.c_[Z[:, 0], Z[:, 0] + 2.0**-24 * Z[:, 1], Z[:, 2]]
    y = Z.sum(axis=1) + rng.standard_normal(200)
    proposed = [np.tile(np.array(direction, float)[:, None], (5, 1, 1))]
    monkeypatch.setattr(many, "propose_null_directions", lambda _: proposed.pop())
    Z[:, 1] = 2.0**24 * (X[:, 1] - X[:, 0])
    best = [optimum(("quantile", 0.5), Z[k::5], y[k::5])[0] for k in range(5)]
    assert_allclose(fit_by_group(X, y, groups).objective, best, rtol=1e-7)
    assert not proposed


@pytest.mark.parametrize("number", range(12))
def test_a_slice_of_the_audit(number):
    assert audit_groups(small_groups(number)).faults == []
