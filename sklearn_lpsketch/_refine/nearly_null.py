"""Fit within a subspace, leaving out directions that are only rounding.

A total that was standardised beside its parts differs from their sum by a few roundings.
The optimum fits that noise with coefficients of 1e13, and gains little. The bound
still covers those directions, so the gap says honestly what leaving them out costs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._proof.proof import Evaluation, Proof
from .._refine.task import Task
from .._rows.passes import Search
from .._sketch.subspace import Subspace
from .finisher import finish
from .outcome import Fit
from .plan import Plan
from .task import set_up

# A column of noise lowers the loss by about one row's share. Up to this many is no sign
# of a real effect.
_CHANCE_GAIN = 10.0
# A direction that cancels this well is not worth fitting even to avoid a warning.
_NOISE = 1e14


def fit_within(
    proof: Proof,
    subspace: Subspace,
    plan: Plan,
    fit: Callable[[list[Task], Subspace], Fit],
) -> Fit:
    """Have `fit` finish the tasks, and again without any nearly null directions."""
    tasks = set_up(proof, subspace, plan)
    rows, coordinates = tasks[0].regression.rows, subspace.coordinates
    if not coordinates.rank:  # X is all zeros, and every fit is optimal
        rows.run_together(
            [
                finish(task, np.zeros(coordinates.width), dual=np.zeros(0))
                for task in tasks
            ]
        )
        return Fit(tasks, subspace.rank, proof.data.probe, len(rows))
    found, is_nearly_null = fit(tasks, subspace), coordinates.is_nearly_null
    if not is_nearly_null.any():
        return found

    is_kept = np.concatenate([np.ones(len(coordinates.kept), bool), ~is_nearly_null])
    smaller = replace(
        subspace,
        coordinates=replace(
            coordinates,
            mixed=coordinates.mixed[:, ~is_nearly_null],
            cancellation=coordinates.cancellation[~is_nearly_null],
        ),
        sketch=subspace.sketch[:, np.flatnonzero(is_kept)],
    )
    restricted = Proof(proof.data, plan.objective, plan.eps, is_restricted=True)
    fit(set_up(restricted, smaller, plan), smaller)
    allowed = (
        1 + _CHANCE_GAIN * is_nearly_null.sum() / len(rows) / tasks[0].loss.least_side
    )
    is_noise = coordinates.cancellation[is_nearly_null].min() > _NOISE

    def adopt(task: Task, plain: Evaluation) -> Search[None]:
        claim = task.claim
        is_as_good = plain.objective <= allowed * claim.incumbent.objective
        forfeits_proof = claim.gap() <= claim.eps < claim.gap(plain)
        if is_as_good and (is_noise or not forfeits_proof):
            claim.adopt((yield from finish(task, plain.coef)))
            task.n_passes -= 1  # the second fit is not counted

    pairs = zip(tasks, restricted.claims, strict=True)
    rows.run_together([adopt(task, claim.incumbent) for task, claim in pairs])
    return found
