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
