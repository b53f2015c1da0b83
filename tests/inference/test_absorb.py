"""Only a whole factor, or what the caller names, is left out of a summary."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import make_model
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lpsketch import summarize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNIT, PERIOD = np.divmod(np.arange(520 * 11), 11)
DUMMIES = OneHotEncoder(drop="first").fit_transform(UNIT[:, None])


def pipeline():
    encoder = OneHotEncoder(drop="first"), ["unit"]
    return make_pipeline(
        make_column_transformer(encoder, remainder="passthrough"), make_model(1)
    )


@pytest.mark.parametrize(
    "treatments",
    [
        [(UNIT == 7) & (PERIOD > 4)],
        [(UNIT == 1) & (k == PERIOD) for k in range(1, 11)],
        [(UNIT > 516) & (k == PERIOD) for k in range(1, 11)],
    ],
    ids=["policy", "events of one unit", "events of three units"],
)
def test_treatments_are_reported_wherever_their_columns_stand(treatments, rng):
    X = sp.hstack(
        [np.c_[rng.random(len(UNIT)), np.transpose(treatments)], DUMMIES], "csr"
    )
    order, y = rng.permutation(X.shape[1]), rng.standard_normal(len(UNIT))
    summary = summarize(make_model(2).fit(X[:, order], y), X[:, order], y)
    shown = np.flatnonzero(order <= len(treatments))
    assert summary.names[1:] == [f"x{j}" for j in shown]
    assert len(summary.absorbed) == 519


def test_names_tell_a_treatment_of_the_dropped_level_from_a_level(rng):
    table = pd.DataFrame({"unit": UNIT, "treat": 1.0 * ((UNIT == 0) & (PERIOD > 4))})
    y = rng.standard_normal(len(UNIT))
    summary = summarize(pipeline().fit(table, y), table, y)
    assert summary.names == ["intercept", "remainder__treat"]
    assert "'onehotencoder__unit_519'" in str(summary)


def test_absorb_at_any_width(rng):
    table = pd.DataFrame({"unit": np.arange(505) % 5, "unit_size": rng.random(505)})
    y = rng.standard_normal(505)
    model = pipeline().fit(table, y)
    whole = summarize(model, table, y)
    for absorb in ("unit", range(4), whole.names[1:5]):
        summary = summarize(model, table, y, absorb=absorb)
        assert summary.absorbed == whole.names[1:5]
        assert_allclose(summary.std_error, whole.std_error[[0, 5]])


def test_fixed_effects_with_clusters_and_the_adaptive_method(rng, monkeypatch):
    X, y = (
        sp.hstack([rng.random((len(UNIT), 1)), DUMMIES], "csr"),
        rng.standard_normal(len(UNIT)),
    )
    model, options = (
        make_model(1, eps=0).fit(X, y),
        {"clusters": UNIT, "method": "adaptive"},
    )
    summary = summarize(model, X, y, **options)
    assert np.isnan([summary.std_error[0], summary.wald_test("intercept").p_value]).all()
    assert not summary.notes
    monkeypatch.setattr("sklearn_lpsketch._routes.table._WIDE", 10**6)
    monkeypatch.setattr("sklearn_lpsketch._sketch.sizes._MANY_COLUMNS", 10**6)
    dense = summarize(model, X, y, absorb=[], **options)
    assert len(dense.names) == 521
    assert summary.std_error[1] == pytest.approx(dense.std_error[1], rel=1e-3)


def test_least_squares_errors_in_a_short_panel_get_a_note(rng):
    X = sp.hstack([DUMMIES[PERIOD < 2], rng.standard_normal((1_040, 1))], format="csr")
    y = rng.standard_normal(1_040)
    model = make_model(2).fit(X, y)
    assert "about 29% too small" in summarize(model, X, y).notes[0]  # 1 - sqrt(1/2)
    assert not summarize(model, X, y, clusters=UNIT[PERIOD < 2]).notes
