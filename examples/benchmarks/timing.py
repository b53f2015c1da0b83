"""Timing and table helpers that the benchmarks share."""

import contextlib
import csv
import io
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

RESULTS = Path(__file__).resolve().parents[2] / "doc" / "results"


def seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def typical(function: Callable[[], Any]) -> float:
    """Return the time of one call or, if that is short, the median of several."""
    times = [seconds(function)]
    while sum(times) < 0.3 and len(times) < 21:
        times.append(seconds(function))
    return statistics.median_low(times)


def compare(
    functions: Sequence[Callable[[], Any]], repeats: int = 7, pause: float = 0.15
) -> list[float]:
    """Return median times. The runs are interleaved, so a busy spell slows all alike."""
    rounds = []
    for _ in range(repeats):
        rounds.append([])
        for function in functions:
            time.sleep(pause)  # lets the last function's BLAS threads stop spinning
            rounds[-1].append(seconds(function))
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def pass_times(fit: Callable[[], Any]) -> tuple[list[tuple[str, float]], float]:
    """Return each pass's name and seconds, and the total, for ``verbose=1``."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        total = seconds(fit)
    found = re.findall(r"([\d.]+) s  pass \d+: (.*)", output.getvalue())
    return [(name, float(time)) for time, name in found], total


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print each row as soon as it is measured. Then write them all, for the manual."""
    print(f"\n{name}\n{' | '.join(header)}", flush=True)
    lines = [list(header)]
    for row in rows:
        lines.append(list(map(shown, row)))
        print(" | ".join(lines[-1]), flush=True)
    with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


def shown(cell: Any) -> str:
    """Give a measured number three digits, and a count its separators."""
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 999 < abs(cell) < 1e9 else f"{cell:.3g}"
    return f"{cell:,}" if isinstance(cell, int | np.integer) else str(cell)


def shape_of(X: Any) -> str:
    return "{:,} × {:,}".format(*X.shape)


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return (
        f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}; "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, "
        f"SciPy {version('scipy')}, scikit-learn {version('scikit-learn')}"
    )
