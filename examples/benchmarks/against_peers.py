"""Our time against the other solvers', on the five problems and on real tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import real_tables
import workloads
from peers import OURS, PEERS, Outcome, run_solver
from timing import shape_of, table

# Seconds for a peer's process. That of a problem which is not listed is the first.
CAP, CAPS = 20, {"onehot": 60}
# We and the peers within this factor of the fastest are run three times, in turns.
CONTENDING = 2
QUANTILES = (0.1, 0.5, 0.9)
# On a real table a peer is stopped at this multiple of the fastest time before it, plus
# some seconds to start its process.
PATIENCE, START = 2, 4
REAL_PEERS = ["conquer", "quantreg fnb", "quantreg pfn", "quantreg sfn", "pyqreg2"]
REAL_PEERS += ["pinball-qr", "quantreg br"]


def fastest_peer(outcomes: dict[str, Outcome]) -> str | None:
    """A loss over 1% above the best is no finish, however quick."""
    optimum = np.nanmin([outcome.loss for outcome in outcomes.values()])
    good = [k for k, o in outcomes.items() if k not in OURS and o.loss <= 1.01 * optimum]
    return min(good, key=lambda name: outcomes[name].seconds, default=None)


def _measure(X: Any, y: Any, cap: float) -> dict[str, Outcome]:
    """Return each solver's run of median time."""
    runs = {name: [run_solver(name, X, y, cap)] for name in [*OURS, *PEERS]}
    finished = {k: runs[k][0].seconds for k in PEERS if not runs[k][0].failure}
    limit = CONTENDING * min(finished.values(), default=0)
    for name in 2 * [*OURS, *(k for k, time in finished.items() if time < limit)]:
        if not (again := run_solver(name, X, y, cap)).failure:
            runs[name].append(again)
    ordered = {name: sorted(runs[name], key=lambda run: run.seconds) for name in runs}
    return {name: its[(len(its) - 1) // 2] for name, its in ordered.items()}


def _column(problem: str) -> dict[str, Any]:
    X, y = getattr(workloads, problem)()
    outcomes = _measure(X, y, CAPS.get(problem, CAP))
    peer, (default, exact) = fastest_peer(outcomes), (outcomes[name] for name in OURS)
    best = outcomes.get(peer or "", Outcome())
    return {
        "shape": shape_of(X),
        **{
            name: outcome.failure or outcome.seconds for name, outcome in outcomes.items()
        },
        "fastest other": peer,
        "speed-up, default": best.seconds / default.seconds,
        "speed-up, eps=0": best.seconds / exact.seconds,
        "our added memory, MB": round(default.peak_bytes / 1e6, 0),
        "the fastest other's, MB": round(best.peak_bytes / 1e6, 0),
        "its loss over the optimum, less 1": f"{max(best.loss / exact.loss - 1, 0):.0e}",
    }


def five_problems() -> None:
    columns = [_column(problem) for problem in workloads.L1_OPTIMUM]
    rows = ((label, *(column[label] for column in columns)) for label in columns[0])
    table("peers", ["", *workloads.L1_OPTIMUM], rows)


def _real_rows() -> Iterator[tuple[Any, ...]]:
    for name in real_tables.TABLES:
        X, y = real_tables.load(name)
        for level in QUANTILES:
            outcomes = {
                "ours, eps=0": run_solver("ours, eps=0", X, y, CAP, quantile=level)
            }
            for other in REAL_PEERS:
                peer = fastest_peer(outcomes)
                cap = START + PATIENCE * outcomes[peer].seconds if peer else CAP
                outcomes[other] = run_solver(other, X, y, cap, quantile=level)
            ours, peer = outcomes["ours, eps=0"].seconds, fastest_peer(outcomes)
            theirs = outcomes[peer].seconds if peer else np.nan
            yield name, shape_of(X), level, 1e3 * ours, peer, 1e3 * theirs, theirs / ours


def real() -> None:
    header = ["table", "shape", "quantile", "ours, ms", "fastest other", "its time, ms"]
    table("real_tables", [*header, "speed-up"], _real_rows())
