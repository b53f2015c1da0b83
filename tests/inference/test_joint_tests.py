"""Joint tests have the right law, and test what they say."""

import numpy as np
import pandas as pd
import pytest
from oracles import make_model
from scipy import stats

from sklearn_lpsketch import summarize

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUARTILES = ("quantile", [0.25, 0.5, 0.75])


def summary_of(X, y, loss=QUARTILES, fit_intercept=True, **options):
    model = make_model(loss, fit_intercept=fit_intercept).fit(X, y)
    return summarize(model, X, y, random_state=0, **options)


@pytest.mark.parametrize(
    "options",
    [{"clusters": np.arange(8_000) % 12}, {"method": "bootstrap", "n_resamples": 12}],
)
def test_few_clusters_or_draws_follow_hotellings_law(options, tall):
    summary, truth = summary_of(*tall, 1, **options), np.array([1, -2, 0.5, 0])
    test, error = summary.wald_test(np.eye(5)[1:], truth), summary.coef[1:] - truth
    wald = error @ np.linalg.solve(summary.covariance[1:, 1:], error)
    assert (test.df, test.df_residual) == (4, 8)
    assert test.p_value == pytest.approx(stats.f.sf(wald * 8 / (4 * 11), 4, 8))
    assert summary.wald_test("x3").p_value == pytest.approx(summary.p_value[4])


def test_as_many_restrictions_as_clusters_have_no_test(tall):
    summary = summary_of(*tall, clusters=np.arange(8_000) % 8)
    with pytest.warns(UserWarning, match="more restrictions"):
        assert np.isnan(summary.test_equal_slopes().p_value)


def test_labelled_contrasts_are_read_by_their_labels(tall):
    summary = summary_of(*tall)
    series = pd.Series({"x1": 1.0, "x0": 2.0, "intercept": 0, "x3": 0, "x2": 0})
    expected = summary.wald_test({"x0": 2, "x1": 1}).p_value
    for contrast in (series, series[:2], [series], series.to_frame().T):
        assert summary.wald_test(contrast).p_value == expected
    across = pd.Series({(0.75, "x0"): 1.0, (0.25, "x0"): -1.0})
    difference = summary.coef[2, 1] - summary.coef[0, 1]
    assert summary.wald_test(across).estimate == pytest.approx(difference)
    values = pd.Series({"x1": -2.0, "x0": 1.0})
    expected = summary.wald_test(["x0", "x1"], [1, -2]).p_value
    assert summary.wald_test(["x0", "x1"], values).p_value == expected
    with pytest.raises(ValueError, match="labels"):
        summary.wald_test(["x0", "x2"], values)


def test_clusters_in_another_order_are_refused(tall):
    X, y = pd.DataFrame(tall[0])[::-1], pd.Series(tall[1])[::-1]
    labels = pd.Series(np.arange(8_000) % 50)
    for rows in (X, X.to_numpy()):
        with pytest.raises(ValueError, match=r"clusters\.loc"):
            summary_of(rows, y, clusters=labels)


def test_a_constant_among_the_columns_is_no_slope(rng):
    x, group = rng.random(1_503), np.arange(1_503) % 3
    y, dummies = x + group + rng.standard_normal(1_503), np.eye(3)[group]
    expected = summary_of(np.c_[x, dummies[:, 1:]], y).test_equal_slopes()
    for X in (np.c_[np.full(1_503, 5), x, dummies[:, 1:]], np.c_[x, dummies]):
        test = summary_of(X, y, fit_intercept=False).test_equal_slopes()
        assert test[:3] == pytest.approx(expected[:3])


def test_the_clusters_own_dummies_are_no_slopes_and_are_named_last(rng):
    state, year = np.divmod(np.arange(30 * 21), 21)
    X = pd.get_dummies(state, prefix="state", drop_first=True, dtype=float)
    X["price"], X["law"] = (
        rng.standard_normal(630),
        1.0 * ((state % 15 == 3) & (year > 9)),
    )
    summary = summary_of(
        X, rng.standard_normal(630), ("quantile", [0.4, 0.6]), clusters=state
    )
    assert (
        summary.test_equal_slopes()[:3] == summary.test_equal_slopes(["price", "law"])[:3]
    )
    assert "clusters have 'law'" in summary.notes[-1]


def test_a_two_way_joint_test_adds_the_one_way_covariances(tall, rng):
    labels, truth = rng.integers(20, size=(2, 8_000)), np.array([1, -2, 0.5, 0])
    summary = summary_of(*tall, 1, clusters=labels.T)
    summed = sum(summary_of(*tall, 1, clusters=way).covariance[1:, 1:] for way in labels)
    test, error = summary.wald_test(np.eye(5)[1:], truth), summary.coef[1:] - truth
    wald = error @ np.linalg.solve(summed, error)
    assert test.statistic == pytest.approx(wald * 16 / (4 * 19))
    assert test.std_error == pytest.approx(summary.std_error[1:])
