"""Uncertified least squares, as in the paper: solve the embedded problem."""

import numpy as np

from ..._proof.evaluation import NO_DUALS
from ..._refine.candidate import make_candidate
from ..._refine.first_solve import fit_nothing, set_up
from ..._refine.plan import Plan
from ..._refine.refinement import exact_accuracy
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import to_dense
from ..._rows.overview import Overview
from ..._rows.passes import Search
from ..._sketch import sizes
from ..._sketch.embedding import embed
from ..._sketch.subspace import find_subspace
from ..._solvers.design import Design
from ..._solvers.problem import Problem
from ..._solvers.solve import solve
from ..model import Fit

# Rows of the data that follow the embedding's are there for the rank, not for the fit.
_RESTORED_WEIGHT = 1e-6


def sketch_and_solve(data: Overview, size: int, plan: Plan) -> Fit:
    """Solve least squares on the ℓ2 embedding of ``[X y]``."""
    seed, n_targets = plan.sampling.seed_for("embedding"), data.rows.storage.n_targets
    dense = not sizes.is_sparse_sketch_cheaper(size, data.probe.stored_X, len(data.rows))
    joined = embed(data.rows.reframe(y_in_span=True), 2.0, size, seed, dense=dense)
    plain, targets = joined[:, :-n_targets], to_dense(joined[:, -n_targets:])
    subspace = find_subspace(
        data,
        lambda rows: (
            embed(rows, 2.0, size, seed, dense=dense) if rows.frame.basis else plain
        ),
        2.0,
        plan.penalised,
    )
    if not subspace.basis.rank:
        return Fit(fit_nothing(data, subspace, plan), subspace.rank, data.probe, size)
    regression, tasks = set_up(data, subspace, plan)
    design, probe = Design(subspace.sketch), WorkingSet.of(regression, data.probe)
    n_penalty_rows = regression.n_penalty_rows
    weight = np.full(design.n_rows, _RESTORED_WEIGHT)
    weight[:size] = weight[design.n_rows - n_penalty_rows :] = 1.0

    def fit(task: Task) -> Search[None]:
        y = np.zeros(design.n_rows)
        y[:size] = targets[:, task.target]
        coef = solve(Problem(design, y, weight, task.loss), exact_accuracy(2)).coef
        yield from task.evaluate(
            make_candidate(task, probe, task.problem(probe), coef), NO_DUALS
        )

    regression.rows.run_together([fit(task) for task in tasks])
    return Fit(tasks, subspace.rank, data.probe, size)
