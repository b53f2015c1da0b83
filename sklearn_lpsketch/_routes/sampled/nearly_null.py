"""Leave out directions that are little more than rounding, where they do not help.

A total that was standardised beside its parts differs from their sum by a few roundings.
The optimum fits that noise with coefficients of 1e13, and gains little. The bound
still covers those directions, so the gap says honestly what leaving them out costs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._proof.evaluation import NO_DUALS
from ..._refine.task import Task
from ..._rows.passes import Search
from ..._sketch.subspace import Subspace

# A column of noise lowers the loss by about one row's share. Up to this many is no sign
# of a real effect.
_CHANCE_GAIN = 10.0
# A direction that cancels this well is not worth fitting even to avoid a warning.
_NOISE = 1e14


def without_idle_directions(
    tasks: Sequence[Task], subspace: Subspace, fit: Callable[[Subspace], Sequence[Task]]
) -> None:
    """Fit again without the faint directions, and adopt fits that are nearly as good."""
    basis, is_faint = subspace.basis, subspace.basis.is_faint
    is_kept = np.concatenate([np.ones(len(basis.kept), bool), ~is_faint])
    smaller = replace(
        subspace,
        basis=replace(
            basis,
            mixed=basis.mixed[:, ~is_faint],
            cancellation=basis.cancellation[~is_faint],
        ),
        sketch=subspace.sketch[:, np.flatnonzero(is_kept)],
    )
    rows = tasks[0].regression.rows
    allowed = 1 + _CHANCE_GAIN * is_faint.sum() / len(rows) / tasks[0].loss.least_side

    is_noise = basis.cancellation[is_faint].min() > _NOISE

    def adopt(task: Task, plain: Task) -> Search[None]:
        assert task.incumbent is not None and plain.incumbent is not None
        is_as_good = plain.incumbent.objective <= allowed * task.incumbent.objective
        forfeits_proof = task.gap() <= task.proof.eps < task.proof.gap(plain.incumbent)
        if is_as_good and (is_noise or not forfeits_proof):
            task.incumbent = yield from task.proof.evaluate(
                plain.incumbent.coef, NO_DUALS
            )

    rows.run_together([adopt(*pair) for pair in zip(tasks, fit(smaller), strict=True)])
