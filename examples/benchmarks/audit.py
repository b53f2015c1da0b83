"""Audit fits from outside: ``python examples/benchmarks/audit.py``.

Each problem is fitted with several seeds, at the default `eps` and at 0. Every loss is
computed again from `coef_` in extended precision. A fit is wrong if `objective_` is not
that loss, if any other coefficients beat its bound, if `gap_` is not what the two imply,
if it misses `eps` without a warning, or if its rank depends on the seed. It is also wrong
if it predicts a new level far from the others, if a lasso has rounding errors in place of
zeros, if a constraint fails, or if a well-posed problem gets a warning. The script then
exits with an error.
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from constrained_tables import constrained, solve_elsewhere, violation
from hard_tables import (
    Case,
    all_levels,
    generated,
    long_sparse_structure,
    many_columns,
    real_tables,
    small_groups,
    sparse_structure,
    splines,
)
from joblib import Parallel, delayed
from scipy.optimize import linprog
from timing import table

from sklearn_lpsketch import (
    SketchedLpRegressor,
    SketchedQuantileRegressor,
    fit_by_group,
    fit_rolling,
)

# How far an objective or a bound may be from the truth, as a share of it.
TOLERANCE = 1e-10
# A loss below this share of the spread of y is negligible, and may have a gap of 0.
NEGLIGIBLE = 1e-8
# A lasso's slope stands for zero if its terms are below this share of all the fit's, and
# of the spread of y. Where terms cancel, a smaller one can still matter.
DUST = 1e-16


def residuals(X: Any, y: Any, coef: Any, intercept: float) -> Any:
    """Return ``y - intercept - X @ coef``, by exact products and compensated sums."""

    def halves(values: Any) -> tuple[Any, Any]:
        scaled = values * (2.0**27 + 1)
        high = scaled - (scaled - values)
        return high, values - high

    total, lost = y.copy(), np.zeros_like(y)
    products = (
        a * b
        for column, slope in zip(X.T, coef, strict=True)
        for a, b in itertools.product(halves(column), halves(-slope))
    )
    for term in itertools.chain([-intercept], products):
        new = total + term
        lost += np.where(abs(total) > abs(term), total - new + term, term - new + total)
        total = new
    return total + lost


def objective(case: Case, residual: Any, coef: Any = 0.0) -> float:
    weight = np.ones(len(residual)) if case.weight is None else case.weight
    if np.ndim(coef) and "penalty_matrix" in case.options:
        D = sp.csr_array(case.options["penalty_matrix"]).toarray()
        coef = residuals(D, np.zeros(len(D)), coef, 0.0)
    ratio = case.options.get("l1_ratio", 1.0)
    terms = ratio * np.abs(coef) ** case.p + (1 - ratio) * np.square(coef) / 2
    penalty = np.sum(case.options.get("alpha", 0.0) * terms)
    if case.quantile is not None:
        pinball = np.maximum(case.quantile * residual, (case.quantile - 1) * residual)
        return weight @ pinball / weight.sum() + penalty
    return (weight @ np.abs(residual) ** case.p + weight.sum() * penalty) ** (1 / case.p)


def rival(case: Case, X: Any) -> tuple[Any, float]:
    """Return coefficients from HiGHS for small ℓ1 problems, and otherwise from LAPACK."""
    first = int(case.options.get("fit_intercept", True))
    centre = np.median(X, axis=0) * first
    scale = np.abs(X - centre).max(axis=0)
    scale[scale == 0] = 1.0
    A = np.c_[np.ones((len(X), first)), (X - centre) / scale]
    weight = np.ones(len(X)) if case.weight is None else case.weight / case.weight.mean()
    left, values, right = np.linalg.svd(A, full_matrices=False)
    rank = np.sum(values > 1e-11 * values[0])
    basis, root = left[:, :rank], np.sqrt(weight)
    found = np.linalg.lstsq(basis * root[:, None], case.y * root, rcond=None)[0]
    if case.p == 1 and len(X) <= 500 and rank:
        level, rest = case.quantile or 0.5, case.y - basis @ found
        unit, limits = np.abs(rest).mean() or 1.0, np.outer(weight, [level - 1, level])
        result = linprog(-rest / unit, A_eq=basis.T, b_eq=np.zeros(rank), bounds=limits)
        if result.success:
            found = found - unit * result.eqlin.marginals
    full = right[:rank].T @ (found / values[:rank])
    coef = full[first:] / scale
    return coef, float(first * full[0] - coef @ centre)


@dataclass
class Report:
    name: str
    n_fits: int = 0
    most_passes: int = 0
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def audit(case: Case, n_seeds: int = 3) -> Report:
    X = case.X.toarray() if sp.issparse(case.X) else case.X
    report, models, attained = Report(case.name), [], []
    for seed, eps in itertools.product(range(n_seeds), (0.01, 0.0)):
        options = {"eps": eps, "random_state": seed, "n_jobs": 1, **case.options}
        model = (
            SketchedLpRegressor(case.p, **options)
            if case.quantile is None
            else SketchedQuantileRegressor(case.quantile, **options)
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(case.X, case.y, case.weight)
        report.warnings += [str(each.message) for each in caught]
        residual = residuals(X, case.y, model.coef_, model.intercept_)
        models.append(model)
        attained.append(objective(case, residual, model.coef_))
        report.faults += _faults_of_one(case, model, residual, attained[-1], bool(caught))
        report.faults += _faults_of_slopes(case, X, model)
    best = min(*attained, _rivals_objective(case, X))
    highest = max(model.lower_bound_ for model in models)
    if not highest <= best * (1 + TOLERANCE) + _rounding(case):
        report.faults.append(f"the bound {highest} is above the loss {best}")
    # A penalised fit through every row may have an objective that is mostly rounding.
    needless = [text for text in report.warnings if "through every row" not in text]
    if case.is_well_posed and needless:
        report.faults.append(f"it is well posed, but warns: {needless[0]}")
    if len({model.rank_ for model in models}) > 1:
        report.faults.append("the rank depends on the seed")
    report.n_fits, report.most_passes = len(models), max(m.n_iter_ for m in models)
    return report


def audit_groups(case: Case) -> Report:
    """Check each fit of `fit_by_group` or `fit_rolling` on its own rows."""
    groups, places = case.options.get("groups"), np.arange(len(case.y))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = (fit_rolling if groups is None else fit_by_group)(
            case.X,
            case.y,
            quantile=case.quantile,
            sample_weight=case.weight,
            n_jobs=1,
            **case.options,
        )
    report = Report(case.name, len(fits), warnings=[str(w.message) for w in caught])
    for k, label in enumerate(fits.labels):
        rows = (
            places[: label + 1][-fits.n_rows[k] :] if groups is None else groups == label
        )
        weight = None if case.weight is None else case.weight[rows]
        own = replace(case, X=case.X[rows], y=case.y[rows], weight=weight)
        loss = objective(own, residuals(own.X, own.y, fits.coef[k], fits.intercept[k]))
        if max(loss, fits.objective[k]) <= NEGLIGIBLE * _spread(own):
            continue  # a perfect fit, whose loss is only rounding
        if not abs(fits.objective[k] - loss) <= TOLERANCE * loss + _rounding(own):
            report.faults.append(f"objective is {fits.objective[k]}, but the loss {loss}")
        bound, best = loss / (1 + fits.gap[k]), _rivals_objective(own, own.X)
        if not bound <= best * (1 + TOLERANCE) + _rounding(own):
            report.faults.append(f"the bound {bound} is above the loss {best}")
        if not (fits.gap[k] <= 1e-9 or caught):
            report.faults.append(f"gap is {fits.gap[k]}, with no warning")
    return report


def _rivals_objective(case: Case, X: Any) -> float:
    if "constraints" not in case.options:
        coef, intercept = rival(case, X)
        return objective(case, residuals(X, case.y, coef, intercept), coef)
    full = solve_elsewhere(case, X) if len(X) <= 3_000 else None
    if full is None or violation(case.options, full) > 1e-12:
        return np.inf
    return objective(case, residuals(X, case.y, full[1:], full[0]), full[1:])


def _spread(case: Case) -> float:
    """Return the objective of residuals that are as large as the spread of y."""
    distances = np.abs(case.y - np.median(case.y))
    usual = (
        np.quantile(distances[distances > 0], 0.9) if distances.any() else abs(case.y[0])
    )
    return objective(case, np.resize([usual, -usual], len(case.y)))


def _rounding(case: Case) -> float:
    return 1e-16 * _spread(case)


def _faults_of_one(
    case: Case, model: Any, residual: Any, attained: float, has_warned: bool
) -> list[str]:
    faults = []
    if not abs(model.objective_ - attained) <= TOLERANCE * attained + _rounding(case):
        faults.append(f"objective_ is {model.objective_}, but the loss is {attained}")
    implied = model.objective_ / model.lower_bound_ - 1 if model.lower_bound_ else np.inf
    loss = objective(case, residual)
    is_perfect = attained == loss <= NEGLIGIBLE * _spread(case)
    is_implied = np.isclose(model.gap_, implied, rtol=1e-6, atol=1e-14)
    if not (is_implied or (is_perfect and model.gap_ == 0)):
        faults.append(f"gap_ is {model.gap_}, but the bound implies {implied}")
    if not (model.gap_ <= max(model.eps, 1e-9) or has_warned):
        faults.append(f"gap_ is {model.gap_}, with no warning")
    return faults


def _faults_of_slopes(case: Case, X: Any, model: Any) -> list[str]:
    faults, terms = [], np.abs(model.coef_) * np.abs(X).max(axis=0)
    is_penalised = (case.p == 1) & np.greater(case.options.get("alpha", 0.0), 0)
    if "constraints" in case.options:
        is_penalised = False  # a constraint may need a slope that the data does not see
        if (
            excess := violation(case.options, np.r_[model.intercept_, model.coef_])
        ) > 1e-9:
            faults.append(f"a constraint fails by {excess} of its terms")
    size = min(terms.sum() + abs(model.intercept_), 10 * np.ptp(case.y))
    is_dust = is_penalised & (model.coef_ != 0) & (terms < DUST * size)
    if is_dust.any():
        faults.append(f"slopes of {np.abs(model.coef_[is_dust]).max()} stand for zeros")
    if case.levels is not None:  # a new level's effect is 0
        effects = model.coef_[case.levels]
        if not effects.min() - 1e-6 <= 0 <= effects.max() + 1e-6:
            faults.append(
                f"a new level is {np.abs(effects).min()} from the nearest other"
            )
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generated", type=int, default=1_500, help="how many problems")
    parser.add_argument(
        "--many", type=int, default=150, help="how many with many columns"
    )
    parser.add_argument("--real", type=int, default=150, help="how many tables")
    parser.add_argument("--designs", type=int, default=60, help="how many of each design")
    parser.add_argument(
        "--constrained", type=int, default=500, help="how many, and how many in groups"
    )
    options = parser.parse_args()
    groups = {
        "generated": map(generated, range(options.generated)),
        "many columns": map(many_columns, range(options.many)),
        "splines": map(splines, range(options.designs)),
        "all levels": map(all_levels, range(options.designs)),
        "sparse structure": map(sparse_structure, range(options.designs)),
        "the same, longer": map(long_sparse_structure, range(options.designs)),
        "constraints and ridges": map(constrained, range(options.constrained)),
        "groups and windows": map(small_groups, range(options.constrained)),
        "real": itertools.islice(real_tables(), options.real),
        "real, lasso": itertools.islice(real_tables(as_lasso=True), options.real),
    }
    rows, n_faults = [], 0
    for name, cases in groups.items():
        check = audit_groups if name == "groups and windows" else audit
        reports = Parallel(-1)(delayed(check)(case) for case in cases)
        for report in reports:
            for fault in report.faults:
                print(f"{report.name}: {fault}")
        causes = Counter(
            "float64" in text or "rounding" in text
            for r in reports
            for text in r.warnings
        )
        wrong = sum(len(report.faults) for report in reports)
        n_fits, n_faults = sum(report.n_fits for report in reports), n_faults + wrong
        rows.append((name, len(reports), n_fits, wrong, causes[True], causes[False]))
    header = [
        "problems",
        "count",
        "fits",
        "wrong",
        "warned of rounding",
        "warned otherwise",
    ]
    table("audit", header, rows)
    sys.exit(bool(n_faults))


if __name__ == "__main__":
    main()
