"""With every level kept, the intercept takes the offset of a date or a timestamp."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import make_model

COLUMNS = {
    "seconds": lambda u, trait: [np.round(1.7e9 + 86_400 * u)],
    "nanoseconds": lambda u, trait: [np.round(1.7e18 + 8.64e13 * u)],
    "yyyymmdd": lambda u, trait: [20_240_101 + np.floor(30 * u)],
    "beside a date for each level": lambda u, trait: [np.round(1.7e9 + 600 * u), trait],
}


@pytest.mark.parametrize(
    ("loss", "options"),
    [(1, {"eps": 0}), (2, {}), (1.5, {"sample_size": 3_000}), (2, {"alpha": 1e-16})],
    ids=str,
)
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_new_level_is_predicted_near_the_others(kind, loss, options, rng):
    n, count = 4_000, 520
    level, u = rng.integers(count, size=n), rng.random(n)
    y = 20 + 3 * u + rng.standard_normal(count)[level] + rng.standard_normal(n)
    others = np.transpose(
        COLUMNS[kind](u, (20_240_101 + rng.integers(0, 30, count))[level])
    )
    dummies = sp.csr_array((np.ones(n), level, np.arange(n + 1)), (n, count))
    model = make_model(loss, **options).fit(sp.hstack([dummies, others], "csr"), y)
    new = model.predict(np.c_[np.zeros((50, count)), others[:50]])
    assert np.abs(new - 20 - 3 * u[:50]).max() < 1
