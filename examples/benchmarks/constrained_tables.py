"""The audit's problems with constraints, ridges and penalty matrices, and rivals."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from hard_tables import TARGETS, WEIGHTS, Case, Generator, hazardous_columns
from scipy.optimize import LinearConstraint, linprog

_KINDS = [
    "normal", "normal", "normal", "heavy", "small integers", "dummies", "all dummies",
    "rare", "total", "copy", "constant", "offset", "units", "correlated",
]  # fmt: skip
_TARGETS = ["normal", "normal", "Cauchy", "ratings", "counts", "mostly zero", "uneven"]
_TERMS = [
    "positive", "bounds", "simplex", "monotone", "rows", "redundant", "no interior",
    "intercept", "elastic net", "ridge", "lasso", "fused", "trend", "matrix",
]  # fmt: skip


def _columns(kind: str, rng: Generator, n: int) -> tuple[Any, Any]:
    z = rng.standard_normal(n)
    if kind == "units":
        return z * 10.0 ** rng.integers(-4, 5), z
    if kind == "offset":
        return z + 10.0 ** rng.integers(1, 5), z
    if kind == "copy":
        return np.c_[z, z * rng.choice([1, -1, 0.1])], z
    if kind == "total":
        parts = rng.lognormal(1, 1, (n, 2)).round(rng.choice([0, 20]))
        return np.c_[parts, parts.sum(axis=1)], parts[:, 0] / 4
    if kind == "correlated":
        return z[:, None] + rng.normal(0, 10.0 ** -rng.integers(1, 6), (n, 3)), z
    return hazardous_columns(kind, rng, n)


def _add_term(name: str, options: dict[str, Any], point: Any, rng: Generator) -> None:
    """Add a term that the increasing, non-negative `point` meets. Its slopes sum to 1."""
    d, rows = len(point) - 1, options.setdefault("constraints", [])
    slopes, differences = point[1:], np.diff(np.eye(d), axis=0)
    some = rng.integers(-2, 3, (rng.integers(1, 2 * d + 1), d + 1)) * 1.0
    some *= rng.random(some.shape) < 0.6
    if name in ("positive", "simplex"):
        options["positive"] = True
    if name == "simplex":
        rows.append(LinearConstraint(np.ones(d), 1, 1))
    elif name == "bounds":
        room = rng.choice([0, 0.25, 1, 1, np.inf], (2, d))
        options["bounds"] = slopes - room[0], slopes + room[1]
    elif name == "monotone":
        rows.append(LinearConstraint(sp.csr_array(differences), 0))
    elif name in ("rows", "redundant", "intercept"):
        first = int(name != "intercept" or not options["fit_intercept"])
        if name == "redundant":
            some = np.r_[some, some, 2 * some[:1] - some[-1:]]
        room = rng.choice([0, 0.5, 2, np.inf], (2, len(some)), p=[0.25, 0.25, 0.2, 0.3])
        middle, unit = some[:, first:] @ point[first:], 2.0 ** rng.integers(-20, 20)
        limits = unit * (middle - room[0]), unit * (middle + room[1])
        rows.append(LinearConstraint(unit * some[:, first:], *limits))
    elif name == "no interior":
        pair = np.r_[some[:1, 1:], -some[:1, 1:]]
        rows.append(LinearConstraint(pair, pair @ slopes))
    elif name != "positive":
        options["alpha"] = 10.0 ** rng.choice([-6, -3, -3, -2, -1, 1, 4])
        matrices = {"fused": differences, "trend": np.diff(differences, axis=0)}
        if name in ("fused", "trend", "matrix"):
            options["penalty_matrix"] = matrices.get(name, some[:, 1:])
        if name != "lasso":
            ratios = {"ridge": [0], "elastic net": [0.1, 0.5, 0.9]}
            options["l1_ratio"] = rng.choice(ratios.get(name, [0, 0.5, 1, 1]))


def constrained(number: int) -> Case:
    """Return a problem that combines these terms with ties, collinearity and scale."""
    rng = np.random.default_rng([number, 4])
    n = rng.choice([8, 60, 400, 3_000, 20_000], p=[0.1, 0.25, 0.25, 0.3, 0.1])
    kinds = ["normal", "normal", *rng.choice(_KINDS, rng.integers(1, 4))]
    columns, signals = zip(*(_columns(kind, rng, n) for kind in kinds), strict=True)
    X, target = np.column_stack(columns).astype(float), rng.choice(_TARGETS)
    X = X[:, rng.permutation(X.shape[1])]
    y = TARGETS[target](
        rng, rng.choice([-1, 1, 1], len(kinds)) @ np.array(signals, float)
    )
    point = np.r_[
        1.0, np.sort(rng.multinomial(16, np.full(X.shape[1], 1 / X.shape[1]))) / 16
    ]
    terms, options = rng.choice(_TERMS, rng.integers(1, 4), replace=False), {}
    options["fit_intercept"] = rng.random() < 0.85
    for term in terms:
        _add_term(term, options, point, rng)
    name = f"constrained {number}: {n} rows; {', '.join([*kinds[2:], *terms])}; {target}"
    case = Case(
        name, sp.csr_array(X) if rng.random() < 0.2 else X, y * 1.0, options=options
    )
    if rng.random() < 0.2:
        case.weight = WEIGHTS[rng.choice(["counts", "lognormal"])](rng, n)
    if rng.random() < 0.65:
        case.quantile = rng.choice([0.5, 0.5, 0.25, 0.9, 0.02])
    else:
        case.p = rng.choice([1, 1.1, 1.5, 1.5, 2, 2])
        options.pop("l1_ratio", None)
    if n == 3_000:
        options["sample_size"] = 30 * X.shape[1] + 100
    return case


def constraint_rows(options: dict[str, Any], width: int) -> tuple[Any, Any, Any]:
    """Return the constraints as rows over the intercept and slopes, with limits."""
    lower, upper = np.broadcast_arrays(
        *options.get("bounds", (-np.inf, np.inf)), np.ones(width)
    )[:2]
    lower = np.maximum(lower, 0 if options.get("positive") else -np.inf)
    free = np.inf if options.get("fit_intercept", True) else 0.0
    parts = [(np.eye(width + 1), np.r_[-free, lower], np.r_[free, upper])]
    for each in options.get("constraints", []):
        A = sp.csr_array(each.A).toarray()
        parts.append(
            (np.c_[np.zeros((len(A), width + 1 - A.shape[1])), A], each.lb, each.ub)
        )
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def violation(options: dict[str, Any], coef: Any) -> float:
    """Return the worst share of its terms by which a constraint fails."""
    A, lower, upper = constraint_rows(options, len(coef) - 1)
    excess = np.maximum(np.maximum(lower - A @ coef, A @ coef - upper), 0)
    if excess[: len(coef)].any():
        return np.inf
    return (excess / (np.abs(A) @ np.abs(coef) + excess + 1e-300)).max()


def solve_elsewhere(case: Case, X: Any) -> Any:
    """Return the intercept and slopes from HiGHS or Clarabel, or None if that fails."""
    options, (n, width) = case.options, X.shape
    weight = np.ones(n) if case.weight is None else case.weight
    D = sp.csr_array(options.get("penalty_matrix", np.eye(width))).toarray()
    D, alpha = np.c_[np.zeros(len(D)), D], options.get("alpha", 0.0) * np.ones(len(D))
    ratio, level = options.get("l1_ratio", 1.0), case.quantile or 0.5
    share, is_used = weight / weight.mean(), np.r_[weight, alpha * ratio] > 0
    rows, y = np.r_[np.c_[np.ones(n), X], D][is_used], np.r_[case.y, 0 * alpha][is_used]
    # The cost of each row's positive and negative residual.
    sides = [level, 1 - level] if case.quantile else [1.0, 1.0]
    costs = np.array([np.r_[side * share, n * alpha * ratio][is_used] for side in sides])
    ridge = n * D.T @ ((alpha * (1 - ratio))[:, None] * D)
    C, lower, upper = constraint_rows(options, width)
    length = np.maximum(np.abs(C).max(axis=1), 1e-300)
    C, lower, upper = C / length[:, None], lower / length, upper / length
    is_equal = lower == upper
    G, h = np.r_[C[~is_equal], -C[~is_equal]], np.r_[upper[~is_equal], -lower[~is_equal]]
    constraints = C[is_equal], lower[is_equal], G[h < 1e290], h[h < 1e290]
    if case.p == 1 and not ridge.any():
        coef = _highs(rows, y, costs, *constraints)
    else:
        coef = _clarabel(rows, y, costs, case.p, ridge, *constraints)
    return None if coef is None else np.clip(coef, lower[: width + 1], upper[: width + 1])


def _highs(rows: Any, y: Any, costs: Any, E: Any, e: Any, G: Any, h: Any) -> Any:
    """Solve the dual programme, whose multipliers are the coefficients."""
    limits = [
        np.c_[-costs[1], costs[0]],
        [[-np.inf, np.inf]] * len(e),
        [[-np.inf, 0]] * len(h),
    ]
    result = linprog(
        -np.r_[y, e, h],
        A_eq=sp.csc_array(np.r_[rows, E, G].T),
        b_eq=np.zeros(rows.shape[1]),
        bounds=np.concatenate([np.reshape(each, (-1, 2)) for each in limits]),
        method="highs-ipm",
    )
    return -result.eqlin.marginals if result.success else None


def _clarabel(
    rows: Any, y: Any, costs: Any, p: float, ridge: Any, E: Any, e: Any, G: Any, h: Any
) -> Any:
    """The variables are the coefficients, and a ceiling on each row's loss."""
    import clarabel

    (n, width), eye = rows.shape, sp.eye_array(len(rows))
    blocks = [[E, sp.csr_array((len(e), n))], [G, sp.csr_array((len(h), n))]]
    cones = [clarabel.ZeroConeT(len(e)), clarabel.NonnegativeConeT(len(h))]
    if p == 1:
        for side in (costs[0], -costs[1]):
            blocks.append([-side[:, None] * rows, -eye])
        right, cost = np.r_[-costs[0] * y, costs[1] * y], np.ones(n)
        cones.append(clarabel.NonnegativeConeT(2 * n))
    else:  # each (ceiling, 1, residual) is in a power cone
        blocks.append([sp.kron(rows, [[0], [0], [1]]), sp.kron(eye, [[-1], [0], [0]])])
        right, cost = np.c_[0 * y, 1 + 0 * y, y].ravel(), costs[0]
        cones += [clarabel.PowerConeT(1 / p)] * n
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(sp.block_diag([np.triu(ridge), sp.csr_array((n, n))])),
        np.r_[np.zeros(width), cost],
        sp.csc_matrix(sp.bmat([[sp.csr_array(b) for b in row] for row in blocks])),
        np.r_[e, h, right],
        cones,
        settings,
    ).solve()
    return np.array(solution.x[:width]) if "Solved" in str(solution.status) else None
