"""Additive quantile curves against additive boosting, on held-out rows of real tables."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import real_tables
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import train_test_split
from timing import seconds, table

from sklearn_lpsketch import AdditiveQuantileRegressor

TABLES = ["quakes", "Males", "CPS1988", "diamonds", "CPSSW8", "flights"]


def _rows() -> Iterator[tuple[Any, ...]]:
    for name, quantile in zip(TABLES, [0.5, 0.9, 0.1] * 2, strict=True):
        X, X_test, y, y_test = train_test_split(*real_tables.load(name), random_state=0)
        boosting = HistGradientBoostingRegressor(
            loss="quantile",
            quantile=quantile,
            interaction_cst="no_interactions",
            max_iter=1_000,
            early_stopping=True,
            random_state=0,
        )
        models = AdditiveQuantileRegressor(quantile, random_state=0), boosting
        times = [seconds(partial(model.fit, X, y)) for model in models]
        ours, theirs = (
            mean_pinball_loss(y_test, model.predict(X_test), alpha=quantile)
            for model in models
        )
        yield name, f"{len(y):,} × {X.shape[1]}", quantile, f"{ours / theirs:.3f}", *times


def main() -> None:
    header = ["table", "training shape", "quantile", "our loss / boosting's"]
    table("curves", [*header, "ours, s", "boosting, s"], _rows())
