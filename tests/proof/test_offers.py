"""The proof checks what it is offered, and takes the problem from the caller alone."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import make_model, objective, optimum
from sklearn.exceptions import ConvergenceWarning

from sklearn_lpsketch._objective.loss import Loss
from sklearn_lpsketch._objective.objective import Objective
from sklearn_lpsketch._proof import proof as proof_module
from sklearn_lpsketch._proof.evaluation import Duals
from sklearn_lpsketch._proof.proof import Proof
from sklearn_lpsketch._proof.rank import NullSpace, as_empty_columns
from sklearn_lpsketch._proof.regression import Regression
from sklearn_lpsketch._refine.working_set import WorkingSet
from sklearn_lpsketch._rows.frame import Coordinates
from sklearn_lpsketch._rows.memory import MemoryStorage
from sklearn_lpsketch._rows.overview import standardise
from sklearn_lpsketch._rows.rows import open_rows
from sklearn_lpsketch._solvers.interior_point import EXACT
from sklearn_lpsketch._solvers.solve import solve

RNG = np.random.default_rng(0)
X = RNG.standard_normal((101, 3))
Y = X @ [1.0, 0.3, 0.0] + RNG.laplace(size=101)
ALPHA = 0.4


def new_proof(wanted, X=X):
    with open_rows(MemoryStorage(X, Y[:, None]), 1) as rows:
        return Proof(standardise(rows.reframe(intercept=True)), wanted, 0.0)


def on_columns(proof, kept, null=None):
    coordinates = Coordinates(
        np.array(kept), np.ones(len(kept)), np.zeros((4, 0)), np.zeros(0)
    )
    return Regression(
        proof.statement, coordinates, null or NullSpace.empty(4), np.ones(4)
    )


def evaluate(claim, regression, coef):
    search = claim.evaluate(regression, coef, Duals(np.arange(len(Y))))
    return regression.rows.run_together([search])[0]


def offer_optimum(proof, regression, fixed=(0, 0, 0, 0)):
    """Offer the best fit and duals in these columns, with the others `fixed`."""
    (claim,), kept = proof.claims, regression.coordinates.kept
    A, coef = np.c_[np.ones(len(Y)), X], np.array(fixed, float)
    scale = regression.rows.frame.y_units(0)[1]
    rows = WorkingSet.of(regression, regression.rows.gather())
    problem = replace(rows.problem(claim.loss, 0), y=rows.padded((Y - A @ coef) / scale))
    solution = solve(problem, EXACT)
    coef[kept] = scale * solution.coef
    claim.certify(evaluate(claim, regression, coef), solution.dual)
    return claim.result(True)


def lasso():
    return new_proof(Objective((Loss(),), True, ALPHA))


def test_an_honest_offer_is_proved():
    proof = lasso()
    result = offer_optimum(proof, on_columns(proof, [0, 1]))
    assert result.gap < 1e-9
    assert result.objective == pytest.approx(optimum(1, X, Y, alpha=ALPHA)[0])


@pytest.mark.parametrize("stray", [-0.1, 0.02, 0.1])
def test_a_coefficient_on_a_column_that_is_left_out_gives_no_bound(stray):
    proof = lasso()
    result = offer_optimum(proof, on_columns(proof, [0, 1]), (0, 0, 0, stray))
    residual = Y - result.coef[0] - X @ result.coef[1:]
    assert result.objective == pytest.approx(
        objective(1, residual, None, result.coef[1:], ALPHA)
    )
    assert result.lower_bound == 0


@pytest.mark.parametrize("alpha", [0.0, np.array([0.1, 0.0, 0.1])])
def test_an_unpenalised_column_cannot_be_left_out(alpha):
    proof = new_proof(Objective((Loss(),), True, alpha))
    assert offer_optimum(proof, on_columns(proof, [0, 1])).lower_bound == 0


def test_coordinates_for_another_objective_are_refused():
    unpenalised = new_proof(Objective((Loss(),), True))
    with pytest.raises(ValueError, match="another proof"):
        evaluate(lasso().claims[0], on_columns(unpenalised, [0, 1, 2, 3]), np.zeros(4))


def test_only_its_own_evaluations_count():
    proof, other = lasso(), lasso()
    (claim,) = proof.claims
    own = evaluate(claim, on_columns(proof, [0, 1]), np.zeros(4))
    foreign = evaluate(other.claims[0], on_columns(other, [0, 1]), np.zeros(4))
    for evaluation in (foreign, replace(own, objective=own.objective / 2)):
        with pytest.raises(ValueError, match="not made by this proof"):
            claim.adopt(evaluation)
        with pytest.raises(ValueError, match="not made by this proof"):
            claim.certify(evaluation, np.zeros(len(Y) + 1))
    with pytest.raises(AttributeError):
        claim.incumbent = foreign


def test_a_null_space_is_checked_on_these_rows():
    wanted = Objective((Loss(),), True)
    elsewhere = new_proof(wanted, X * [1, 0, 1]).data.rows
    checked = as_empty_columns(elsewhere, np.array([2]))
    for null in (checked, NullSpace(checked.dropped, checked.vectors)):
        proof = new_proof(wanted)
        assert offer_optimum(proof, on_columns(proof, [0, 1, 3], null)).lower_bound == 0


@pytest.mark.parametrize("excess", [1e-8, 0.1])
def test_a_bound_above_the_objective_is_void(excess, monkeypatch):
    true_bound = proof_module.lower_bound
    monkeypatch.setattr(
        proof_module, "lower_bound", lambda *a: (true_bound(*a)[0] * (1 + excess), 0.0)
    )
    with pytest.warns(ConvergenceWarning, match="was discarded"):
        model = make_model(1).fit(X, Y)
    assert (model.lower_bound_, model.gap_) == (0, np.inf)


def test_coefficients_too_large_to_evaluate_are_not_taken():
    proof = new_proof(Objective((Loss(),), True, 0.0), X[:, [0, 0, 1]])
    (claim,), regression = proof.claims, on_columns(proof, [0, 1, 2, 3])
    plain = evaluate(claim, regression, np.full(4, 9.0))
    assert evaluate(claim, regression, [0, 1e40, -1e40, 0.3]).objective == np.inf
    assert claim.incumbent is plain
