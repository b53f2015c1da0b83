"""Time one quantile regression in a process of its own, on the solver's own format.

Every solver returns the intercept followed by the coefficients.
"""

import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from timing import typical

Solver = Callable[[], Any]
# A dense copy beyond this, with a peer's own copies of it, would exhaust memory.
DENSE_BYTES = 2e9


def densely(X: Any, intercept: bool = True) -> Any:
    if 8 * X.shape[0] * X.shape[1] > DENSE_BYTES:
        raise MemoryError("too large")
    X = X.toarray() if sp.issparse(X) else X
    return np.asfortranarray(np.c_[np.ones(len(X)), X] if intercept else X)


def fit_estimator(model: Any, X: Any, y: Any) -> Any:
    model.fit(X, y)
    return np.r_[model.intercept_, model.coef_]


def lpsketch(eps: float, X: Any, y: Any, quantile: float) -> Solver:
    from sklearn_lpsketch import SketchedQuantileRegressor

    return partial(fit_estimator, SketchedQuantileRegressor(quantile, eps=eps), X, y)


def scikit_learn(X: Any, y: Any, quantile: float) -> Solver:
    from sklearn.linear_model import QuantileRegressor

    X = X.tocsc() if sp.issparse(X) else X
    return partial(fit_estimator, QuantileRegressor(quantile=quantile, alpha=0), X, y)


def statsmodels(X: Any, y: Any, quantile: float) -> Solver:
    from statsmodels.regression.quantile_regression import QuantReg

    model = QuantReg(y, densely(X))
    return lambda: model.fit(q=quantile).params


def pinball(X: Any, y: Any, quantile: float) -> Solver:
    from pinball.linear.solvers import get_solver

    solver, X = get_solver("pfn"), densely(X)
    return lambda: solver.solve(X, y, quantile).coefficients


def pyqreg2(X: Any, y: Any, quantile: float = 0.5) -> Solver:
    from pyqreg import QuantReg

    rng = np.random.default_rng()
    return partial(QuantReg(y, densely(X)).fit_preproc_ipm, quantile, rng)


OURS = {"ours, default": partial(lpsketch, 0.01), "ours, eps=0": partial(lpsketch, 0.0)}
PYTHON_PEERS = {
    "scikit-learn": scikit_learn,
    "statsmodels": statsmodels,
    "pinball-qr": pinball,
    "pyqreg2": pyqreg2,
}
R_PEERS = {"quantreg pfn": "pfn", "quantreg sfn": "sfn", "conquer": "conquer"}
PEERS = [*PYTHON_PEERS, *R_PEERS]
R_SOLVERS = {
    **R_PEERS,
    **{f"quantreg {name}": name for name in ("br", "fnb", "fnc", "pxy")},
    "conquer.reg": "conquer.reg",
}


@dataclass(frozen=True)
class Outcome:
    """A solver's time, the memory that it added and its loss, or why there is none."""

    seconds: float = np.nan
    peak_bytes: float = np.nan
    loss: float = np.nan
    failure: str = ""


def run_solver(
    name: str, X: Any, y: Any, cap: float, alpha: float = 0.0, quantile: float = 0.5
) -> Outcome:
    """Run a solver, giving its whole process `cap` seconds. A quick one is repeated.

    Only conquer.reg takes a penalty, which is `alpha` as the quantile regressor means it.
    quantreg fnc has no intercept, and slopes that are not negative and sum to one.
    """
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        np.array([quantile, alpha]).tofile(folder / "settings")
        try:
            command = _prepare(name, X, y, folder)
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=cap, check=False
            )
        except subprocess.TimeoutExpired:
            return Outcome(failure="timed out")
        except (MemoryError, FileNotFoundError) as error:
            return Outcome(failure=str(error))
        if done.returncode:
            return Outcome(failure=_cause(done.stderr))
        result = np.fromfile(folder / "result")
    residual = y - X @ result[3:] - result[2]
    loss = (
        np.mean(residual * (quantile - (residual < 0))) + alpha * np.abs(result[3:]).sum()
    )
    if not np.isfinite(loss):
        return Outcome(failure="failed: NaN coefficients")
    return Outcome(result[0], result[1], loss)


def _prepare(name: str, X: Any, y: Any, folder: Path) -> list[str]:
    if name not in R_SOLVERS:
        (folder / "problem").write_bytes(pickle.dumps((X, y)))
        return [sys.executable, __file__, name, str(folder)]
    if shutil.which("Rscript") is None:
        raise FileNotFoundError("not installed")
    y.tofile(folder / "y")
    if R_SOLVERS[name] == "sfn":
        parts = [sp.csr_array(np.ones((len(y), 1))), sp.csr_array(X)]
        X = sp.hstack(parts, format="csr").sorted_indices()
        X.data.tofile(folder / "data")
        X.indices.astype(np.int32).tofile(folder / "indices")
        X.indptr.astype(np.int32).tofile(folder / "indptr")
    else:
        densely(X, intercept=not name.startswith(("conquer", "quantreg fnc"))).T.tofile(
            folder / "X"
        )
    return [
        "Rscript",
        str(Path(__file__).with_suffix(".R")),
        R_SOLVERS[name],
        str(folder),
    ]


def _cause(stderr: str) -> str:
    if "ModuleNotFoundError" in stderr or "not installed" in stderr:
        return "not installed"
    if "MemoryError: too large" in stderr:
        return "too large"
    if "singular" in stderr.lower():
        return "failed: singular matrix"
    print(stderr[-500:], file=sys.stderr)
    return "failed"


def resident_bytes(field: str) -> float:
    """Return VmRSS or VmHWM where the system reports them (Linux)."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024.0 * int(x.split()[1]) for x in lines if field in x), np.nan)


def _time_here(name: str, folder: Path) -> None:
    X, y = pickle.loads((folder / "problem").read_bytes())
    solver = (OURS | PYTHON_PEERS)[name](X, y, np.fromfile(folder / "settings")[0])
    if (reset_peak := Path("/proc/self/clear_refs")).exists():
        reset_peak.write_text("5")
    before, found = resident_bytes("VmRSS"), []
    seconds = typical(lambda: found.append(solver()))
    np.r_[seconds, resident_bytes("VmHWM") - before, found[0]].tofile(folder / "result")


if __name__ == "__main__":
    _time_here(sys.argv[1], Path(sys.argv[2]))
