"""Fit Parquet files three times the size of a local cluster's memory.

``python examples/benchmarks/out_of_core.py`` writes about 4 GB to a temporary folder.
"""

import contextlib
import io
import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client
from timing import describe_machine, seconds, table

from sklearn_lpsketch import SketchedLpRegressor

N_WORKERS, WORKER_BYTES = 2, 600e6
FILES, ROWS, COLUMNS = 200, 50_000, [f"x{j}" for j in range(50)]


def write(folder: Path) -> None:
    rng = np.random.default_rng(0)
    coef = rng.standard_normal(len(COLUMNS))
    for number in range(FILES):
        X = rng.standard_normal((ROWS, len(COLUMNS)))
        part = pd.DataFrame(X, columns=COLUMNS).assign(
            y=X @ coef + rng.standard_t(3, ROWS)
        )
        part.to_parquet(folder / f"{number:04}.parquet", use_dictionary=False)


@contextlib.contextmanager
def peak_memory(processes: list[psutil.Process]) -> Iterator[Any]:
    """Give an array that holds each process's greatest resident size."""
    peaks, stop = np.zeros(len(processes)), threading.Event()

    def watch() -> None:
        while not stop.wait(0.05):
            np.maximum(
                peaks, [process.memory_info().rss for process in processes], out=peaks
            )

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        stop.set()
        watcher.join()


def measure(client: Client, folder: Path, eps: float) -> tuple[Any, ...]:
    workers = [psutil.Process(worker.pid) for worker in client.cluster.workers.values()]
    data = dd.read_parquet(folder)
    model = SketchedLpRegressor(eps=eps, verbose=1, random_state=0)
    with (
        peak_memory([psutil.Process(), *workers]) as peaks,
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        time = seconds(partial(model.fit, data[COLUMNS], data["y"]))
    passes = 1 + output.getvalue().count("pass ")  # the first read is not shown
    return eps, passes, time, model.gap_, peaks[1:].max() / 1e6, peaks[0] / 1e6


if __name__ == "__main__":
    print(describe_machine())
    with (
        tempfile.TemporaryDirectory() as directory,
        Client(
            n_workers=N_WORKERS,
            threads_per_worker=1,
            memory_limit=WORKER_BYTES,
            host="127.0.0.1",
            dashboard_address=None,
        ) as client,
    ):
        folder = Path(directory)
        write(folder)
        size = sum(file.stat().st_size for file in folder.iterdir())
        print(
            f"{FILES * ROWS:,} × {len(COLUMNS)}: {size / 1e9:.1f} GB of Parquet, "
            f"{size / N_WORKERS / WORKER_BYTES:.1f} times the workers' memory"
        )
        table(
            "out_of_core",
            ["eps", "passes", "s", "gap", "worker peak MB", "client peak MB"],
            (measure(client, folder, eps) for eps in (0.01, 0)),
        )
