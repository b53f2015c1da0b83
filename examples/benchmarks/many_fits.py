"""10,000 small median regressions, against a loop in R and polars-statistics."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from peers import densely
from timing import compare, table

from sklearn_lpsketch import fit_by_group, fit_rolling

N_FITS, GROUP, WINDOW = 10_000, 100, 250


def _loop_in_r(X: Any, y: Any, starts: Any, length: int) -> float:
    """R is given each fit's rows together, and a column of ones."""
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"X": densely(X).T, "y": y, "starts": starts, "length": length}
        for name, values in arrays.items():
            np.asarray(values, float).tofile(Path(folder) / name)
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder]
        try:
            return float(subprocess.check_output(command))
        except (FileNotFoundError, subprocess.CalledProcessError):
            return np.nan


def _polars_statistics(X: Any, y: Any, groups: Any, optima: Any) -> tuple[Any, str]:
    try:
        import polars as pl
        import polars_statistics
    except ImportError:
        return "not installed", ""
    frame = pl.DataFrame({"y": y, "group": groups, **dict(zip("abc", X.T, strict=True))})
    fit = polars_statistics.quantile("y", "a", "b", "c").alias("fit")
    (time,) = compare([lambda: frame.group_by("group").agg(fit)], 3)
    fits = frame.group_by("group").agg(fit).sort("group").unnest("fit")
    coef, intercept = (
        np.array(fits["coefficients"].to_list()),
        fits["intercept"].to_numpy(),
    )
    residual = y - np.sum(X * coef[groups], axis=1) - intercept[groups]
    excess = np.bincount(groups, np.abs(residual)) / (2 * GROUP) / optima - 1
    return time, f"{excess.max():.0e}"


def _rows() -> Iterator[tuple[Any, ...]]:
    X, noisy = workloads.dense(N_FITS * GROUP, 3)
    groups = np.random.default_rng(0).permutation(len(X)) % N_FITS
    order = np.argsort(groups, kind="stable")
    for name, y in [("groups of 100", noisy), ("the same, y rounded", noisy.round())]:
        (ours,) = compare([partial(fit_by_group, X, y, groups)], 7)
        loop = _loop_in_r(X[order], y[order], GROUP * np.arange(N_FITS), GROUP)
        optima = fit_by_group(X, y, groups).objective
        yield name, ours, loop, loop / ours, *_polars_statistics(X, y, groups, optima)
    X, y = X[: N_FITS + WINDOW - 1], noisy[: N_FITS + WINDOW - 1]
    (ours,) = compare([partial(fit_rolling, X, y, WINDOW)], 7)
    loop = _loop_in_r(X, y, np.arange(N_FITS), WINDOW)
    yield "windows of 250", ours, loop, loop / ours, "", ""


def main() -> None:
    header = ["problem", "ours, s", "a loop over rq.fit.br, s", "speed-up"]
    other = ["polars-statistics, s", "its worst loss over the optimum, less 1"]
    table("many_fits", [*header, *other], _rows())
