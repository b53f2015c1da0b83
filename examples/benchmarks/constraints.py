"""Constraints and the elastic net on `forecasts`, against quantreg and ReHLine."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import workloads
from peers import run_solver
from scipy.optimize import LinearConstraint
from timing import compare, seconds, table

from sklearn_lpsketch import SketchedQuantileRegressor

ALPHA, L1_RATIO = 0.01, 0.5
MEDIAN = {"name": "QR", "qt": 0.5}


def _objective(X: Any, y: Any, coef: Any, alpha: float) -> float:
    penalty = L1_RATIO * np.abs(coef).sum() + (1 - L1_RATIO) / 2 * coef @ coef
    return np.abs(y - X @ coef).mean() / 2 + alpha * penalty


def _rehline(X: Any, y: Any, alpha: float) -> tuple[Any, float]:
    """It needs a ridge, so with constraints it gets one that is negligible."""
    try:
        import rehline
    except ImportError:
        return "not installed", np.nan
    if alpha:
        model = rehline.plqERM_ElasticNet(
            MEDIAN, C=1 / (alpha * len(y)), l1_ratio=L1_RATIO
        )
    else:
        width = X.shape[1]
        A, b = (
            np.r_[np.eye(width), [[1] * width, [-1] * width]],
            np.r_[[0.0] * width, -1, 1],
        )
        model = rehline.plqERM_Ridge(MEDIAN, C=1e3 / len(y), A=A, b=b)
    with warnings.catch_warnings(action="ignore"):
        time = seconds(partial(model.fit, X, y))
    is_feasible = alpha or (A @ model.coef_ + b).min() > -1e-3
    return time, _objective(X, y, model.coef_, alpha) if is_feasible else np.inf


def _rows() -> Iterator[tuple[Any, ...]]:
    X, y = workloads.forecasts()
    median = partial(SketchedQuantileRegressor, fit_intercept=False)
    sum_to_one = LinearConstraint(np.ones(X.shape[1]), 1, 1)
    combined = median(positive=True, constraints=sum_to_one)
    elastic = median(alpha=ALPHA, l1_ratio=L1_RATIO)
    plain, *times = compare(
        [partial(m.fit, X, y) for m in (median(), combined, elastic)], 15
    )
    fnc = run_solver("quantreg fnc", X, y, cap=120)
    for fit, model, time, other, (its_time, loss) in [
        (
            "constrained",
            combined,
            times[0],
            "quantreg fnc",
            (fnc.failure or fnc.seconds, fnc.loss),
        ),
        ("constrained", combined, times[0], "ReHLine", _rehline(X, y, 0.0)),
        ("elastic net", elastic, times[1], "ReHLine", _rehline(X, y, ALPHA)),
    ]:
        excess = f"{loss / model.objective_ - 1:.0e}".replace("inf", "infeasible")
        yield fit, time, time / plain, other, its_time, excess


def main() -> None:
    header = ["fit", "ours, s", "in plain fits", "other solver", "its time, s"]
    table("constraints", [*header, "its objective over ours, less 1"], _rows())
