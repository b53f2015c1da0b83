"""The search and the sketch may return nonsense. The results stay true."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import make_model, objective, optimum

from sklearn_lpsketch._proof.proof import Proof
from sklearn_lpsketch._refine import refinement, relaxation, screening
from sklearn_lpsketch._refine import relaxation_loop as verification
from sklearn_lpsketch._routes.sampled import least_squares, quantile
from sklearn_lpsketch._routes.sampled import power as smooth
from sklearn_lpsketch._routes.sampled import route as regression
from sklearn_lpsketch._rows import rows as rows_module
from sklearn_lpsketch._sketch import algorithms as sampling
from sklearn_lpsketch._sketch import subspace
from sklearn_lpsketch._solvers import solve as reduced

pytestmark = pytest.mark.usefixtures("without_pivots")


def noisy(values, rng):
    return values * (1 + rng.choice([1e-6, 0.1, 3]) * rng.standard_normal(values.shape))


def spoil_result(*places, change):
    """Return a sabotage that changes a function's result, wherever it is used."""

    def apply(monkeypatch, rng):
        for owner, name in places:
            original = getattr(owner, name)
            monkeypatch.setattr(
                owner, name, lambda *a, f=original, **k: change(f(*a, **k), rng)
            )

    return apply


def spoil_arguments(name, change):
    def apply(monkeypatch, rng):
        original = getattr(Proof, name)
        monkeypatch.setattr(
            Proof, name, lambda proof, *a: original(proof, *change(rng, *a))
        )

    return apply


def skip_rows(monkeypatch, rng):
    """Every pass but the proof's sees only the first half of each block."""
    run = rows_module.Rows.run

    def halved(rows, job):
        if not {"verify", "check rank", "overview", "predict"} & set(
            job.name.split(" + ")
        ):
            visit = job.visit

            def first_half(block):
                half = block.take(np.arange(len(block) // 2))
                return visit(replace(half, position=block.start))

            job = replace(job, visit=first_half)
        return run(rows, job)

    monkeypatch.setattr(rows_module.Rows, "run", halved)


def wrong_solution(solution, rng):
    return solution and replace(
        solution, coef=noisy(solution.coef, rng), dual=noisy(solution.dual, rng)
    )


def wrong_basis(basis, rng):
    if rng.random() < 0.5:
        return replace(basis, kept=basis.kept[1:], scale=basis.scale[1:])
    return replace(basis, kept=np.sort(rng.choice(basis.kept, len(basis.kept))))


def false_null_space(proposal, rng):
    vector = rng.standard_normal((proposal[1].shape[0], 1)) * (rng.random() < 0.5)
    vector[2] = 1
    return np.array([2]), sp.csc_array(vector)


def wrong_duals(rng, coef, duals):
    held = duals.held[rng.random(len(duals.held)) < rng.choice([0.5, 2])]
    reference = None if duals.reference is None else noisy(duals.reference, rng)
    return coef, replace(duals, held=held, reference=reference, dither=rng.choice([0, 1]))


SEARCHES = (verification, smooth, refinement, least_squares)
SABOTAGE = {
    "sketch": spoil_result((subspace, "embed_tamely"), change=noisy),
    "lost column": spoil_result(
        (subspace, "embed_tamely"),
        change=lambda s, rng: s * (rng.random(s.shape[1]) < 0.7),
    ),
    "basis": spoil_result((subspace, "find_basis"), change=wrong_basis),
    "null space": spoil_result((subspace, "propose_null_space"), change=false_null_space),
    "sample": spoil_result(
        (sampling, "sample_rows"),
        change=lambda s, rng: replace(
            s, inverse_probability=rng.lognormal(2, 2, len(s.block))
        ),
    ),
    "sampled rows": spoil_result(
        (regression, "draw_sample"),
        (regression, "gather_whole"),
        change=lambda s, rng: replace(
            s, block=replace(s.block, stored_y=noisy(s.block.stored_y, rng))
        ),
    ),
    "skipped rows": skip_rows,
    "solver": spoil_result(
        *((m, "solve_interior_point") for m in (relaxation, refinement, reduced)),
        *((m, "unique_optimum") for m in (relaxation, reduced)),
        (refinement, "solve_least_squares"),
        change=wrong_solution,
    ),
    "curvature": spoil_result(
        (refinement, "estimate_curvature"),
        change=lambda c, rng: c.with_hessian(
            np.diag(rng.lognormal(0, 9, len(c.hessian)))
        ),
    ),
    "bandwidth": spoil_result(
        (screening, "scale_for_count"), change=lambda c, rng: c * rng.lognormal(0, 4)
    ),
    "decisions": spoil_result(
        (quantile, "_are_few"),
        (verification, "_is_close_enough"),
        change=lambda _, rng: rng.random() < 0.7,
    ),
    "candidate": spoil_result(*((m, "make_candidate") for m in SEARCHES), change=noisy),
    "held duals": spoil_arguments("certify", lambda rng, e, dual: (e, noisy(dual, rng))),
    "other duals": spoil_arguments("evaluate", wrong_duals),
}


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((1_500, 3)), np.arange(1_500) == 1_400]
    return np.c_[X, X[:, 0]], X @ [1, -2, 3, 50] + rng.standard_t(3, 1_500)


@pytest.fixture(scope="module")
def least_objective(problem):
    return cache(lambda loss, alpha: optimum(loss, *problem, alpha=alpha)[0])


@pytest.mark.parametrize("name", SABOTAGE)
@pytest.mark.parametrize("alpha", [0, 0.01])
@pytest.mark.parametrize("loss", [("quantile", 0.8), 1.1, 1.5, 2], ids=str)
def test_sabotage(loss, alpha, name, problem, least_objective, monkeypatch, rng):
    X, y = problem
    best = least_objective(loss, alpha)
    SABOTAGE[name](monkeypatch, rng)
    for seed, size in enumerate([150, 150, 150, "auto"]):
        model = make_model(
            loss,
            eps=seed % 2 / 100,
            alpha=alpha,
            sample_size=size,
            max_iter=6,
            random_state=seed,
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(X, y)
        attained = objective(loss, y - model.predict(X), None, model.coef_, alpha)
        assert model.objective_ == pytest.approx(attained, rel=1e-9)
        assert model.lower_bound_ <= best * (1 + 1e-12)
        assert caught or model.objective_ <= (1 + max(model.eps, 1e-9)) * best
