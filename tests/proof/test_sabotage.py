"""On every route, the search and the sketch may return nonsense. Results stay true."""

import sys
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from audit import objective
from constrained_tables import solve_elsewhere, violation
from hard_tables import Case
from oracles import make_model, optimum
from scipy.optimize import LinearConstraint

from sklearn_lpsketch._objective.objective import Objective
from sklearn_lpsketch._proof.proof import Claim
from sklearn_lpsketch._refine.plan import Plan
from sklearn_lpsketch._routes import table
from sklearn_lpsketch._routes.simplex.search import SimplexSearch
from sklearn_lpsketch._rows.rows import Rows
from sklearn_lpsketch._sketch.settings import UNPENALISED
from sklearn_lpsketch._solvers.quadratic import Quadratic


def noisy(values, rng):
    return values * (1 + rng.choice([1e-6, 0.1, 3]) * rng.standard_normal(values.shape))


def spoil_result(*names, change):
    """Return a sabotage that changes a function's result, wherever it is used."""

    def apply(monkeypatch, rng):
        for name in names:
            users = [module for module in MODULES if callable(vars(module).get(name))]
            original = getattr(users[0], name)
            for module in users:
                monkeypatch.setattr(
                    module, name, lambda *a, f=original, **k: change(f(*a, **k), rng)
                )

    return apply


def spoil_arguments(owner, name, change):
    def apply(monkeypatch, rng):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda self, *a: original(self, *change(rng, *a))
        )

    return apply


def skip_rows(monkeypatch, rng):
    """Every pass but the proof's sees only the first half of each block."""
    run = Rows.run

    def halved(rows, job):
        if not TRUSTED_PASSES & set(job.name.split(" + ")):
            visit = job.visit

            def first_half(block):
                half = block.take(np.arange(len(block) // 2))
                return visit(replace(half, position=block.start))

            job = replace(job, visit=first_half)
        return run(rows, job)

    monkeypatch.setattr(Rows, "run", halved)


def wrong_solution(solution, rng):
    return solution and replace(
        solution, coef=noisy(solution.coef, rng), dual=noisy(solution.dual, rng)
    )


def wrong_coordinates(coordinates, rng):
    if rng.random() < 0.5:
        return replace(
            coordinates, kept=coordinates.kept[1:], scale=coordinates.scale[1:]
        )
    return replace(
        coordinates, kept=np.sort(rng.choice(coordinates.kept, len(coordinates.kept)))
    )


def false_null_space(proposal, rng):
    vector = rng.standard_normal((proposal[1].shape[0], 1)) * (rng.random() < 0.5)
    vector[2] = 1
    return np.array([2]), sp.csc_array(vector)


def wrong_duals(rng, regression, coef, duals):
    working_set = duals.working_set[
        rng.random(len(duals.working_set)) < rng.choice([0.5, 2])
    ]
    reference = None if duals.reference is None else noisy(duals.reference, rng)
    return (
        regression,
        coef,
        replace(
            duals, working_set=working_set, reference=reference, dither=rng.choice([0, 1])
        ),
    )


def wrong_subspace(subspace, rng):
    """Claim that the first working column is null, without asking the rank check."""
    coordinates, width = subspace.coordinates, subspace.coordinates.width
    dropped = np.r_[subspace.null.dropped, coordinates.kept[0]]
    vectors = sp.hstack(
        [
            sp.csc_array(subspace.null.vectors),
            sp.eye_array(width, format="csc")[:, coordinates.kept[:1]],
        ],
        "csc",
    )
    return replace(
        subspace,
        coordinates=replace(
            coordinates, kept=coordinates.kept[1:], scale=coordinates.scale[1:]
        ),
        null=replace(subspace.null, dropped=dropped, vectors=vectors),
        sketch=subspace.sketch[:, 1:],
        gram=None,
    )


def stray_coefficients(rng, regression, coef, duals):
    strays = rng.standard_normal(len(coef)) * (coef == 0) * rng.choice([0, 0.01, 1])
    return regression, coef + strays, duals


MODULES = [
    module for name, module in sys.modules.items() if name.startswith("sklearn_lpsketch.")
]
TRUSTED_PASSES = {"verify", "check rank", "overview", "predict", "copy columns"}
SABOTAGE = {
    "sketch": spoil_result("embed_truncated", "embed", change=noisy),
    "lost column": spoil_result(
        "embed_truncated",
        "embed",
        change=lambda s, rng: s * (rng.random(s.shape[1]) < 0.7),
    ),
    "basis": spoil_result("find_coordinates", change=wrong_coordinates),
    "null space": spoil_result("propose_null_space", change=false_null_space),
    "unchecked null space": spoil_result("find_subspace", change=wrong_subspace),
    "column sizes": spoil_result(
        "_column_sizes", change=lambda s, rng: s * rng.lognormal(0, 3, len(s))
    ),
    "sample": spoil_result(
        "sample_rows",
        change=lambda s, rng: replace(
            s, inverse_probability=rng.lognormal(2, 2, len(s.block))
        ),
    ),
    "sampled rows": spoil_result(
        "draw_sample",
        "gather_whole",
        change=lambda s, rng: replace(
            s, block=replace(s.block, stored_y=noisy(s.block.stored_y, rng))
        ),
    ),
    "skipped rows": skip_rows,
    "solver": spoil_result(
        "solve_interior_point",
        "unique_optimum",
        "solve_least_squares",
        change=wrong_solution,
    ),
    "curvature": spoil_result(
        "estimate_curvature",
        change=lambda c, rng: c.with_hessian(
            np.diag(rng.lognormal(0, 9, len(c.hessian)))
        ),
    ),
    "bandwidth": spoil_result(
        "scale_for_count", change=lambda c, rng: c * rng.lognormal(0, 4)
    ),
    "quadratic": lambda monkeypatch, rng: monkeypatch.setattr(
        Quadratic, "solve", lambda self, f=Quadratic.solve: wrong_solution(f(self), rng)
    ),
    "feasibility": spoil_result(
        "tidied",
        change=lambda coef, rng: noisy(coef, rng) if rng.random() < 0.3 else coef,
    ),
    "decisions": spoil_result(
        "_are_few", "_is_close_enough", change=lambda _, rng: rng.random() < 0.7
    ),
    "candidate": spoil_result("make_candidate", "polish", change=noisy),
    "stray coefficients": spoil_arguments(Claim, "evaluate", stray_coefficients),
    "held duals": spoil_arguments(
        Claim, "certify", lambda rng, e, dual: (e, noisy(dual, rng))
    ),
    "other duals": spoil_arguments(Claim, "evaluate", wrong_duals),
    "simplex penalty": spoil_arguments(
        SimplexSearch, "solve", lambda rng, s, guess: (s * rng.choice([0, 3]), guess)
    ),
    "no penalty in the sketch": lambda monkeypatch, _: monkeypatch.setattr(
        Plan, "penalised", lambda *_: UNPENALISED
    ),
    "wrong penalty in the working set": spoil_arguments(
        Objective, "on_columns", lambda _, columns: (columns[::-1],)
    ),
}
QUANTILE = ("quantile", 0.8)
LIMITS = {"positive": True, "constraints": [LinearConstraint([1, 1, 1, 0, 1], 2, 2)]}
# The route that each problem takes unless it is sabotaged, its loss and its options.
PROBLEMS = [
    *(
        ("sampled", loss, {"sample_size": 150, "alpha": alpha})
        for loss in (QUANTILE, 1.1, 1.5)
        for alpha in (0, 0.01)
    ),
    *(("least squares", 2, {"sample_size": 150, "alpha": alpha}) for alpha in (0, 0.01)),
    *(("direct", loss, {"alpha": 0.01}) for loss in (QUANTILE, 1.5, 2)),
    *(("simplex", QUANTILE, {"alpha": alpha}) for alpha in (0, 0.05)),
    *(("wide", loss, {}) for loss in (1, 1.5)),
    ("lasso", QUANTILE, {"alpha": np.linspace(0.02, 0.1, 60), "sample_size": 1_000}),
    (
        "uncertified sample",
        QUANTILE,
        {"certify": False, "sample_size": 150, "alpha": 0.01},
    ),
    ("uncertified sketch", 2, {"certify": False, "sample_size": 150}),
    ("sampled", QUANTILE, {"sample_size": 150, "alpha": 0.01, "l1_ratio": 0.5, **LIMITS}),
    ("direct", 1, {"alpha": 0.01, "penalty_matrix": np.diff(np.eye(5), axis=0)}),
    ("direct", 1.5, LIMITS),
    ("least squares", 2, {"sample_size": 150, "positive": True}),
    ("lasso", QUANTILE, {"alpha": 0.1, "l1_ratio": 0.7, "positive": True}),
]


@cache
def problem(number):
    route, loss, options = PROBLEMS[number]
    rng = np.random.default_rng(0)
    n, d = {"lasso": (200, 58), "wide": (2_000, 28)}.get(route, (1_000, 3))
    X = np.c_[
        rng.standard_normal((n, d)), np.arange(n) % (3 if route == "wide" else n) == 2
    ]
    y = X[:, [0, 1, 2, -1]] @ [1, -2, 3, 50] + rng.standard_t(3, n)
    X = X if route == "simplex" else np.c_[X, X[:, 0]]
    case = Case(
        "", X, y, None, *((1, loss[1]) if loss == QUANTILE else (loss, None)), options
    )
    if set(options) <= {"sample_size", "alpha", "certify"}:
        return case, optimum(loss, X, y, alpha=options.get("alpha", 0))[0]
    coef = solve_elsewhere(case, X)
    return case, objective(case, y - X @ coef[1:] - coef[0], coef[1:])


@pytest.mark.usefixtures("few_columns_are_wide")
@pytest.mark.parametrize("name", [*SABOTAGE, "none"])
@pytest.mark.parametrize("number", range(len(PROBLEMS)))
def test_sabotage(number, name, monkeypatch, rng, request):
    (route, loss, options), (case, best) = PROBLEMS[number], problem(number)
    X, y = case.X, case.y
    if route != "simplex":
        request.getfixturevalue("without_simplex")
    if name != "none":
        SABOTAGE[name](monkeypatch, rng)
        options = {"max_iter": 16 if route == "wide" else 6, **options}
    for seed, eps in enumerate([0.01, 0.0] if options.get("certify", True) else [0.01]):
        model = make_model(loss, eps=eps, random_state=seed, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                model.fit(X, y)
            except ValueError as error:  # every fit that the proof saw was infeasible
                assert name == "stray coefficients" and "constraints" in str(error)
                continue
        assert name != "none" or (model.route_ == route and not caught)
        attained = objective(case, y - model.predict(X), model.coef_)
        assert model.objective_ == pytest.approx(attained, rel=1e-9)
        assert violation(options, np.r_[model.intercept_, model.coef_]) <= 1e-9
        assert not model.lower_bound_ > best * (1 + 1e-12)
        is_excused = caught or not model.certify
        assert is_excused or model.objective_ <= (1 + max(eps, 1e-9)) * best


def test_every_route_is_sabotaged():
    assert {route for route, *_ in PROBLEMS} == {route.name for route in table.ROUTES}
