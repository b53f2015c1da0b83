"""Timing and table helpers that the benchmarks share."""

import contextlib
import io
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import sklearn


def seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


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


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(
        f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True
    )
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return (
        f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}, scikit-learn {sklearn.__version__}"
    )
