"""Independent solvers: HiGHS for p = 1, a smooth optimiser above it, LAPACK for p = 2."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import linprog, minimize

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor


def make_model(loss, **options):
    """A loss is a number p, or ("quantile", level)."""
    options.setdefault("random_state", 0)
    if isinstance(loss, tuple):
        return SketchedQuantileRegressor(loss[1], **options)
    return SketchedLpRegressor(loss, **options)


def objective(loss, residual, weight=None, coef=0.0, alpha=0.0):
    weight = np.ones(len(residual)) if weight is None else weight
    if isinstance(loss, tuple):
        pinball = np.maximum(loss[1] * residual, (loss[1] - 1) * residual)
        return weight @ pinball / weight.sum() + np.sum(alpha * np.abs(coef))
    penalty = weight.sum() * np.sum(alpha * np.abs(coef) ** loss)
    return (weight @ np.abs(residual) ** loss + penalty) ** (1 / loss)


def optimum(loss, X, y, weight=None, alpha=0.0, intercept=True):
    """Return the oracle's objective, which its own coefficients attain, and those."""
    X = X.toarray() if sp.issparse(X) else np.asarray(X, dtype=float)
    y = np.asarray(y, dtype=float)
    weight = np.ones(len(y)) if weight is None else np.asarray(weight, dtype=float)
    A = np.c_[np.ones(len(y)), X] if intercept else X
    rows, targets, weights = A, y, weight
    if np.any(alpha):
        strength = np.broadcast_to(alpha, X.shape[1]) * weight.sum()
        eye = np.eye(A.shape[1])[int(intercept) :]
        extra = np.r_[eye, -eye] if isinstance(loss, tuple) else eye
        rows, targets = np.r_[A, extra], np.r_[y, np.zeros(len(extra))]
        weights = np.r_[weight, np.resize(strength, len(extra))]
    if isinstance(loss, tuple) or loss == 1:
        coef = _highs(rows, targets, weights, loss[1] if loss != 1 else 0.5)
    else:
        coef = _smooth(rows, targets, weights, loss)
    return objective(loss, y - A @ coef, weight, coef[int(intercept) :], alpha), coef


def _highs(A, y, weight, level):
    """Solve the dual programme, whose multipliers are the coefficients."""
    if not A.any():
        return np.zeros(A.shape[1])
    weight = weight / weight.mean()
    result = linprog(
        -y,
        A_eq=sp.csc_array(A.T),
        b_eq=np.zeros(A.shape[1]),
        bounds=np.c_[(level - 1) * weight, level * weight],
        method="highs-ipm",
        options={"presolve": False},
    )
    assert result.success, result.message
    return -result.eqlin.marginals


def _smooth(A, y, weight, p):
    root = weight ** (1 / p)
    basis, values, right = scipy.linalg.svd(A * root[:, None], full_matrices=False)
    rank = np.sum(values > 1e-13 * values[0])
    basis, y = basis[:, :rank], y * root
    step = basis.T @ y
    residual = y - basis @ step
    scale = np.linalg.norm(residual)
    if p < 2 and scale > 0 and rank:

        def value_and_slope(move):
            r = residual / scale - basis @ move
            slope = np.sign(r) * np.abs(r) ** (p - 1)
            return slope @ r, -p * basis.T @ slope

        found = minimize(
            value_and_slope, np.zeros(rank), jac=True, method="BFGS", tol=1e-13
        )
        step = step + scale * found.x
    return right[:rank].T @ (step / values[:rank])


def assert_certified(model, best, rtol=1e-9, atol=0.0):
    """Check the invariant against `best`, the objective of an oracle's coefficients."""
    limit = max(model.eps, 1e-9)
    assert model.gap_ <= limit
    assert model.lower_bound_ <= best * (1 + rtol) + atol
    assert best <= model.objective_ * (1 + 1e-6) + atol
    assert model.objective_ <= (1 + limit) * model.lower_bound_ * (1 + rtol) + atol
