"""The bound is true whatever happens before it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import workloads
from audit import audit
from hard_tables import (
    Case,
    all_levels,
    generated,
    many_columns,
    sparse_structure,
    splines,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_certified, make_model, objective, optimum
from sklearn.exceptions import ConvergenceWarning

from sklearn_lpsketch._proof import proof


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, d = draw(st.sampled_from([1, 2, 7, 40, 300, 900])), draw(st.integers(1, 6))
    columns = {
        "normal": lambda: rng.standard_normal(n),
        "heavy": lambda: rng.standard_t(2, n),
        "binary": lambda: rng.random(n) < 0.3,
        "rare": lambda: np.arange(n) == rng.integers(n),
        "constant": lambda: np.ones(n),
    }
    X = np.array(
        [columns[draw(st.sampled_from(list(columns)))]() for _ in range(d)], float
    ).T
    noise = rng.standard_t(2, n) * (rng.random(n) < draw(st.sampled_from([0, 0.3, 1])))
    y = X @ rng.integers(-2, 3, d) + noise
    y = y.round() if draw(st.booleans()) else y
    weight = draw(
        st.sampled_from(
            [np.ones(n), 10 ** rng.uniform(-2, 2, n), np.arange(1, n + 1) % 3]
        )
    )
    return sp.csr_array(X) if draw(st.booleans()) else X, y, weight


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    problem=problems(),
    loss=st.one_of(
        st.sampled_from([1, 2]),
        st.floats(1.3, 2),
        st.tuples(st.just("quantile"), st.floats(0.001, 0.999)),
    ),
    eps=st.sampled_from([0, 1e-4, 0.01, 0.5]),
    alpha=st.sampled_from([0, 0, 1e-3, 0.3]),
    intercept=st.booleans(),
    size=st.sampled_from([30, 100, "auto"]),
    seed=st.integers(0, 1000),
)
def test_the_invariant(problem, loss, eps, alpha, intercept, size, seed):
    X, y, weight = problem
    model = make_model(
        loss,
        eps=eps,
        alpha=alpha,
        fit_intercept=intercept,
        sample_size=size,
        random_state=seed,
    ).fit(X, y, weight)
    rounding = objective(loss, np.full(len(y), 1e-11), weight)
    assert_certified(
        model, optimum(loss, X, y, weight, alpha, intercept)[0], atol=rounding
    )
    attained = objective(loss, y - model.predict(X), weight, model.coef_, alpha)
    assert model.objective_ == pytest.approx(attained, rel=1e-9, abs=rounding)


def small_flights():
    X, y = workloads.flights()
    return X[::60], y[::60]


SMALL_WORKLOADS = {
    "dense": lambda: workloads.dense(7_000, 10),
    "leverage": lambda: workloads.leverage(7_000, 10),
    "onehot": lambda: workloads.onehot(7_000, (20, 10, 5)),
    "flights": small_flights,
    "skewed": lambda: workloads.skewed(8_000, 12),
}


@pytest.mark.parametrize("name", SMALL_WORKLOADS)
def test_small_workloads(name, small_blocks):
    X, y = SMALL_WORKLOADS[name]()
    for p in (1, 1.5):
        best = optimum(p, X, y)[0]
        for seed, eps in enumerate([0.1, 0.01, 0]):
            model = make_model(p, eps=eps, sample_size=1_200, n_jobs=2, random_state=seed)
            assert_certified(model.fit(X, y), best)
            assert model.sample_size_ < len(y) / 3


@pytest.mark.parametrize("number", [*range(40), 931, 1118, 3306])
def test_a_slice_of_the_audit(number):
    assert audit(generated(number), n_seeds=2).faults == []


@pytest.mark.parametrize("number", range(9))
def test_a_slice_of_the_audit_with_many_columns(number):
    assert audit(many_columns(number), n_seeds=1).faults == []


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize("design", [splines, all_levels])
def test_a_slice_of_the_audit_of_well_posed_designs(design, number):
    assert audit(design(number), n_seeds=1).faults == []


@pytest.mark.parametrize("number", [1, 2])
def test_a_slice_of_the_audit_with_sparse_structure(number):
    assert audit(sparse_structure(number), n_seeds=1).faults == []


def test_an_extreme_quantile_of_all_levels_beside_a_date():
    assert audit(all_levels(38), n_seeds=1).faults == []


def test_the_audit_notices_a_false_bound(monkeypatch):
    result = proof.Claim.result

    def flattered(*arguments):
        true = result(*arguments)
        return replace(true, lower_bound=true.lower_bound * (1 + 1e-8))

    monkeypatch.setattr(proof.Claim, "result", flattered)
    X = np.random.default_rng(0).standard_normal((100, 3))
    assert "is above the loss" in audit(Case("", X[:, 1:], X[:, 0], p=1.5)).faults[-1]


@pytest.mark.parametrize("loss", [1, 1.5], ids=str)
def test_running_out_of_passes_warns_and_keeps_a_true_bound(loss, tall):
    with pytest.warns(ConvergenceWarning, match="proved a gap of"):
        model = make_model(loss, eps=0, max_iter=1, sample_size=50).fit(*tall)
    best = optimum(loss, *tall)[0]
    assert model.n_iter_ == 1
    assert model.lower_bound_ <= best <= model.objective_ < 1.5 * best
    assert model.objective_ == pytest.approx(
        objective(loss, tall[1] - model.predict(tall[0]))
    )
