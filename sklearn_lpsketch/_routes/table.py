"""The routes, the most special first. Nothing else chooses among them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._objective.objective import Objective
from .._proof.proof import Proof
from .._refine.outcome import Fit, GaveUp
from .._refine.path_start import predicted
from .._refine.plan import Plan
from .._rows.matrix import Array, nonzeros_per_row
from .._rows.overview import Overview
from .._sketch import sizes
from .lasso.route import Lasso
from .sampled.route import fit_by_sampling, fit_directly, fit_least_squares
from .sampled.sample_size import starting_size
from .simplex.route import SMALL_ENTRIES, fit_by_simplex, path_by_simplex
from .uncertified.route import sample_and_solve, sketch_and_solve, uncertified_size
from .wide.route import fit_by_gradients

# Without a penalty, the simplex method pays up to so many columns.
_SIMPLEX_WIDTH = 200
# Up to this many penalised columns, one fit on all of them beats a working set.
_FEW_COLUMNS = 40
# From this many dense columns on, a first-order method may pay.
_WIDE = 64
# Sampling pays once the data has this many times the sample's rows. With many sparse
# columns the sample must grow until their worst level is settled, so it pays later,
# unless a copy of the data would have more than so many entries.
_WORTH_SAMPLING, _WORTH_SAMPLING_LEVELS, _LARGE_COPY = 3, 8, 50_000_000


@dataclass(frozen=True)
class Route:
    """A way to a fit, for objectives that it `supports` and data that it `suits`."""

    name: str
    supports: Callable[[Objective], bool]
    suits: Callable[[Overview, Plan], bool]
    run: Callable[[Proof, Plan], Fit | GaveUp]


def take_route(proof: Proof, plan: Plan, routes: Sequence[Route] | None = None) -> Fit:
    """Take the first route that applies and does not give up."""
    for route in routes or ROUTES:
        if not (route.supports(plan.objective) and route.suits(proof.data, plan)):
            continue
        for claim in proof.claims:  # a route that gave up leaves only its bound
            claim.adopt(None)
        outcome = route.run(proof, plan)
        if isinstance(outcome, Fit):
            return replace(
                _or_with_binding(route, proof, plan, outcome), route=route.name
            )
        plan = replace(plan, passes_made=plan.passes_made + outcome.n_passes)
    raise AssertionError("The last route takes everything.")


def _or_with_binding(route: Route, proof: Proof, plan: Plan, fit: Fit) -> Fit:
    """Try again in coordinates that expect active inequalities, if need be."""
    regression = fit.tasks[0].regression
    may_help = plan.has_other_coordinates(regression)
    if not may_help or proof.is_settled or regression.rows.observer.should_stop:
        return fit
    again = route.run(proof, replace(plan, is_binding=True))
    return again if isinstance(again, Fit) else fit


def take_general_route(proof: Proof, plan: Plan) -> Fit:
    """Take a route that works on all the columns, and whose sample spans them."""
    return take_route(proof, plan, GENERAL)


def take_routes_along(proofs: Iterator[Proof], plan: Plan, lasso: Lasso) -> Iterator[Fit]:
    """Yield the exact fit for each of some proofs, whose penalties decrease."""
    before: list[tuple[float, Array]] = []
    steps: Iterator[tuple[Proof, Fit | None]] = ((proof, None) for proof in proofs)
    if replace(plan.objective, alpha=1.0).is_plain:
        steps = path_by_simplex(proofs, plan)
    for proof, fit in steps:
        objective = proof.statement.objective
        if fit is None:
            start = predicted(before, float(objective.alpha))
            fit = take_lasso_route(
                proof, replace(plan, objective=objective, start=start), lasso
            )
        before = [*before[-1:], (float(objective.alpha), proof.coefficients())]
        yield fit


@np.errstate(all="ignore")
def take_lasso_route(proof: Proof, plan: Plan, lasso: Lasso) -> Fit:
    """Fit one of several penalties, with what `lasso` has learnt from the others."""
    route = Route("lasso", _is_lasso, _always, lasso.fit)
    return take_route(proof, plan, [route, *GENERAL])


def _always(*_: Any) -> bool:
    return True


def _is_least_squares(objective: Objective) -> bool:
    return objective.p == 2


def _is_plain_least_squares(objective: Objective) -> bool:
    return objective.p == 2 and objective.constraints is None


def _is_plain_l1(objective: Objective) -> bool:
    return objective.p == 1 and objective.is_plain


def _is_lasso(objective: Objective) -> bool:
    return objective.is_lasso


def _is_smoothable(objective: Objective) -> bool:
    """Just above p = 1 the loss is too sharp for gradients, and has no relaxation."""
    is_fit = objective.p == 1 or (objective.p < 2 and not objective.losses[0].is_kinked)
    return is_fit and not objective.is_penalised and objective.is_plain


def _suits_sketch(data: Overview, plan: Plan) -> bool:
    return not plan.certify and uncertified_size(data, plan) < len(data.rows)


def _suits_simplex(data: Overview, plan: Plan) -> bool:
    """Its tableau is dense, and dummies seldom leave the unique optimum that it needs."""
    n_rows, width = data.rows.storage.shape
    is_small = width <= _SIMPLEX_WIDTH and n_rows * (width + 1) <= SMALL_ENTRIES
    is_wide_lasso = plan.objective.is_lasso and n_rows <= 10 * width
    if plan.sample_size or not (is_small or is_wide_lasso):
        return False
    return 2 * nonzeros_per_row(data.probe.stored_X) > width


def _suits_lasso(data: Overview, plan: Plan) -> bool:
    alpha = np.broadcast_to(plan.objective.alpha, data.rows.storage.shape[1])
    return bool(np.count_nonzero(alpha) > _FEW_COLUMNS)


def _suits_gradients(data: Overview, plan: Plan) -> bool:
    """Whether some 20 passes cost less than the Gram matrices of a sample.

    With few rows for each column, smoothing is no shortcut to the optimum.
    """
    n_rows, width = data.rows.storage.shape
    is_long = 12 * width <= n_rows * plan.objective.least_side
    if plan.sample_size or not (width >= _WIDE and is_long and n_rows < 3 * width**2):
        return False
    return 3 * nonzeros_per_row(data.probe.stored_X) >= width


def _is_too_short_to_sample(data: Overview, plan: Plan) -> bool:
    n_rows, some_rows = len(data.rows), data.probe.stored_X
    if plan.sample_size:
        return plan.sample_size >= n_rows
    is_later = (
        sizes.are_many_and_sparse(some_rows)
        and n_rows * nonzeros_per_row(some_rows) < _LARGE_COPY
    )
    worth = _WORTH_SAMPLING_LEVELS if is_later else _WORTH_SAMPLING
    return worth * starting_size(data, plan) >= n_rows


def _fit_lasso(proof: Proof, plan: Plan) -> Fit | GaveUp:
    return Lasso(proof.data, take_general_route).fit(proof, plan)


GENERAL = (
    Route("wide", _is_smoothable, _suits_gradients, fit_by_gradients),
    Route("direct", _always, _is_too_short_to_sample, fit_directly),
    Route("least squares", _is_least_squares, _always, fit_least_squares),
    Route("sampled", _always, _always, fit_by_sampling),
)
ROUTES = (
    Route("uncertified sketch", _is_plain_least_squares, _suits_sketch, sketch_and_solve),
    Route(
        "uncertified sample", _always, lambda _, plan: not plan.certify, sample_and_solve
    ),
    Route("simplex", _is_plain_l1, _suits_simplex, fit_by_simplex),
    Route("lasso", _is_lasso, _suits_lasso, _fit_lasso),
    *GENERAL,
)
