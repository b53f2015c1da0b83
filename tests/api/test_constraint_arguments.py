"""Bad constraints and penalty matrices are refused before any row is read."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint as Rows

from sklearn_lpsketch import SketchedLpRegressor, SketchedQuantileRegressor, summarize

ONES = np.ones(4)
BAD = [
    ({"positive": True, "bounds": (-2, -1)}, "infeasible"),
    ({"positive": True, "constraints": Rows(ONES, ub=-1e-6)}, "infeasible"),
    ({"constraints": [Rows(ONES, 1, 1), Rows(2 * ONES, 3, 3)]}, "infeasible"),
    (
        {"constraints": [Rows(1e-12 * ONES, 1e-12), Rows(1e9 * ONES, ub=0.999e9)]},
        "infeasible",
    ),
    ({"constraints": [Rows(ONES, 1), Rows(ONES, ub=1 - 1e-8)]}, "infeasible"),
    ({"constraints": Rows(np.roll(np.eye(4), 1, 0) - np.eye(4), 1e-20)}, "infeasible"),
    ({"constraints": Rows(0 * ONES, 1)}, "infeasible"),
    ({"bounds": (np.inf, np.inf)}, "infeasible"),
    ({"bounds": (1, 0)}, "lower limit above"),
    (
        {"constraints": Rows(np.eye(4), [0, 2, 0, 0], 1)},
        "above its upper one, at position 1",
    ),
    ({"bounds": (np.nan, 1)}, "NaN"),
    ({"bounds": (0, None)}, "use -np.inf or np.inf"),
    ({"constraints": Rows([1, np.nan, 0, 0], 0)}, "NaN"),
    ({"constraints": Rows(ONES, np.nan)}, "NaN"),
    ({"penalty_matrix": [[np.inf, 0, 0, 0]]}, "infinity"),
    ({"bounds": ([0, 0], 1)}, "one for each column of X"),
    ({"bounds": [(0, 1)] * 4}, r"\(lower, upper\)"),
    ({"constraints": Rows(np.ones(3), 0)}, "4 columns"),
    ({"constraints": Rows(np.ones(5), 0), "fit_intercept": False}, "4 columns"),
    ({"constraints": (np.eye(4), 0, 1)}, "LinearConstraint"),
    ({"constraints": Rows(sp.csr_array((100_001, 4)))}, "limit of 100,000"),
    ({"penalty_matrix": np.eye(5)}, "4 columns"),
    ({"penalty_matrix": np.eye(4)[:2], "alpha": ONES}, "penalty_matrix has 2 rows"),
    ({"positive": "yes"}, "positive"),
    ({"l1_ratio": 1.5}, "l1_ratio"),
]


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(("options", "message"), BAD)
def test_refusals(options, message, method):
    def unreadable(block):
        raise AssertionError("X was read.")

    X = da.zeros((10, 4)).map_blocks(unreadable, meta=np.zeros((0, 4)))
    model = SketchedQuantileRegressor(**options)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(X, np.zeros(10))
    assert not hasattr(model, "n_features_in_")


def test_constraints_that_rule_nothing_out_change_nothing(tall):
    plain = SketchedLpRegressor(random_state=0).fit(*tall)
    options = {
        "bounds": (-np.inf, np.inf),
        "constraints": [Rows(ONES), Rows(0 * ONES, -1)],
    }
    assert (
        SketchedLpRegressor(random_state=0, **options).fit(*tall).coef_ == plain.coef_
    ).all()


def test_the_callers_matrices_are_unchanged(tall):
    D = sp.csr_matrix(([1.0, 0.0, -0.5, -0.5], [2, 3, 0, 0], [0, 4]), (1, 4))
    rows = [Rows(D, 0), Rows([3, 0, 0, 0], 0.3, 0.3)]
    model = SketchedLpRegressor(
        alpha=0.1, penalty_matrix=D, constraints=rows, bounds=(0.1, 9)
    )
    assert model.fit(*tall).coef_[0] == 0.1
    assert (D.data.tolist(), D.indices.tolist()) == ([1, 0, -0.5, -0.5], [2, 3, 0, 0])


def test_a_constrained_fit_has_no_summary(tall):
    model = SketchedQuantileRegressor(positive=True).fit(*tall)
    for _ in range(2):
        with pytest.raises(
            ValueError, match=r"constrained fit.*not normally distributed"
        ):
            summarize(model, *tall)
        model.set_params(positive=False)
