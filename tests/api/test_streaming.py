"""partial_fit: one pass, bounded state."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import workloads
from numpy.testing import assert_allclose, assert_array_equal
from oracles import make_model, objective, optimum


def feed(model, X, y, step, weight=None):
    for start in range(0, len(y), step):
        rows = slice(start, start + step)
        model.partial_fit(X[rows], y[rows], None if weight is None else weight[rows])
    return model


@pytest.mark.parametrize("loss", [1, 1.5, 2, ("quantile", 0.75)], ids=str)
def test_columns_that_appear_late(loss):
    """At a true failure rate of 1%, 2 of 10 fail once in 230 trials."""
    X, y = workloads.skewed(40_000, 10, growth=1.6)
    best = make_model(loss, eps=0).fit(X, y).lower_bound_
    fits = [
        feed(make_model(loss, eps=0.03, random_state=k), X, y, 4_000) for k in range(10)
    ]
    assert sum(objective(loss, y - fit.predict(X)) > 1.03 * best for fit in fits) <= 1
    assert np.isnan([fits[0].objective_, fits[0].lower_bound_, fits[0].gap_]).all()


def test_state_stops_growing():
    X, y = workloads.dense(100_000, 3)
    early = len(pickle.dumps(feed(make_model(1, eps=0.05), X[:5_000], y[:5_000], 5_000)))
    assert (
        len(pickle.dumps(feed(make_model(1, eps=0.05), X, y, 5_000))) <= 1.6 * early < 1e5
    )


def test_a_short_stream_is_fitted_exactly(tall, rng):
    X, y, weight = tall[0][:40], tall[1][:40], rng.random(40)
    model = feed(make_model(1, alpha=0.05), X[:20], y[:20], 1, weight[:20])
    model.partial_fit(sp.csr_array(X[20:]), y[20:], weight[20:])
    assert_allclose(model.coef_, optimum(1, X, y, weight, alpha=0.05)[1][1:], atol=1e-8)


def test_resuming_after_a_pickle_and_a_rejected_chunk(tall):
    X, y = tall
    model = feed(make_model(1, eps=0.1, random_state=None), X[:4_000], y[:4_000], 1_000)
    resumed = pickle.loads(pickle.dumps(model))
    for chunk, cause in [
        ((X * np.nan, y), "NaN"),
        ((X[:, :2], y), "features"),
        ((X, X), "targets"),
        ((X, y, 0 * y), "zero"),
    ]:
        with pytest.raises(ValueError, match=cause):
            resumed.partial_fit(*chunk)
    for each in (model, resumed):
        feed(each, X[4_000:], y[4_000:], 1_000)
    assert_array_equal(resumed.coef_, model.coef_)


def test_fit_and_partial_fit_forget_each_other(tall):
    X, y = tall
    model = make_model(1).partial_fit(X, -y).fit(X, y)
    assert len(pickle.dumps(model)) < 2_000
    with pytest.warns(UserWarning, match="new stream"):
        model.partial_fit(X[:99], y[:99])
    assert_array_equal(model.coef_, make_model(1).partial_fit(X[:99], y[:99]).coef_)


def test_a_stream_cannot_be_exact(tall):
    model = make_model(1, eps=0)
    assert not hasattr(model, "partial_fit")
    with pytest.raises(ValueError, match="eps > 0"):
        model.partial_fit(*tall)
