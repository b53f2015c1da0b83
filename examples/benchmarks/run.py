"""The speed benchmark: ``python examples/benchmarks/run.py [PART ...]``.

Each part writes its tables to `doc/results`. The other solvers are optional, and a
missing one is shown as such.
"""

import argparse

import against_peers
import constraints
import curves
import headline
import inference
import many_columns
import many_fits
import ratios
import stages
from timing import RESULTS, describe_machine

PARTS = {
    "peers": against_peers.five_problems,
    "real": against_peers.real,
    "small": ratios.small,
    "columns": many_columns.unpenalised,
    "levels": many_columns.scaling,
    "lasso": many_columns.lasso,
    "many": many_fits.main,
    "constraints": constraints.main,
    "curves": curves.main,
    "inference": inference.main,
    "losses": ratios.losses,
    "embeddings": ratios.embeddings,
    "containers": ratios.containers,
    "stages": stages.main,
    "growth": ratios.growth,
    "memory": ratios.memory,
    "dask": ratios.dask,
    "headline": headline.main,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    (RESULTS / "machine.txt").write_text(f"{describe_machine()}.\n", encoding="utf-8")
    for part in parts:
        PARTS[part]()
