"""`fit_by_group` and `fit_rolling`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from ..._fit.many import ManyFits, Segmentation, fit_many
from ..._kernels.arguments import Array
from ..._refine.plan import Plan
from ..._rows import limits
from ..._rows.finite import scan_for_non_finite
from ..._rows.memory import MemoryStorage
from ..._rows.rows import Storage, open_rows
from .. import arguments
from ..estimators.quantile_regressor import SketchedQuantileRegressor
from ..estimators.unproved import explain_unproved, listed
from ..inputs.kinds import is_instance
from ..inputs.labels import as_keys
from ..inputs.read import read_inputs
from ..progress import Tally
from .fits import Fits
from .groups import Groups


def fit_by_group(
    X: Any,
    y: ArrayLike,
    groups: Any,
    *,
    quantile: ArrayLike = 0.5,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = True,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Fits:
    """Fit a quantile regression to each group of rows, exactly and with its own proof.

    For small groups that is far quicker than a loop over an estimator.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Rows, of shape (n_samples, n_features). Dask input is read into memory.
    y : array-like of shape (n_samples,)
        The target.
    groups : array-like of shape (n_samples,) or (n_samples, n_label_columns)
        Each row's label: numbers, text or dates, in any order. None may be missing.
    quantile : float or list of float, default=0.5
        Between 0 and 1.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    fit_intercept : bool, default=True
        Whether each fit has an intercept.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints a line for each tenth of the fits.

    Returns
    -------
    fits : Fits
        The coefficients for each label, in sorted order.

    Examples
    --------
    >>> from sklearn_lpsketch import fit_by_group
    >>> X, y = [[0], [0], [1], [1], [2], [2]], [0, 5, 1, 3, 2, 1]
    >>> fits = fit_by_group(X, y, ["tea", "coffee"] * 3)
    >>> fits.labels.tolist(), fits.coef.tolist()
    (['coffee', 'tea'], [[-2.0], [1.0]])
    """
    request = _Request.of(X, y, sample_weight, quantile, fit_intercept, n_jobs, verbose)
    if request.storage.is_shuffled:
        raise ValueError(
            "Labels go with the rows' positions, and this Dask input has no fixed order. "
            "Call persist() on the table, and take X, y and groups from the result."
        )
    labelled = Groups.of(groups, X, y, request.storage.shape[0])
    labels, numbers = labelled.numbered()
    stops = np.cumsum(np.bincount(numbers))
    # NumPy sorts integers of 16 bits in linear time.
    order = np.argsort(numbers.astype(np.min_scalar_type(len(stops))), kind="stable")
    parts = Segmentation(order, np.concatenate([[0], stops[:-1]]), stops)
    return request.fit(parts, Groups(labels, labelled.names), "groups")


def fit_rolling(
    X: Any,
    y: ArrayLike,
    window: int,
    *,
    step: int = 1,
    quantile: ArrayLike = 0.5,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = True,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Fits:
    """Fit a quantile regression to each window of rows, exactly and with its own proof.

    Each fit starts from the one before it. The rows are taken in the order given.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Rows, of shape (n_samples, n_features). Dask input is read into memory.
    y : array-like of shape (n_samples,)
        The target.
    window : int
        The number of consecutive rows in a fit. Only full windows are fitted.
    step : int, default=1
        How many rows later each window starts than the last.
    quantile : float or list of float, default=0.5
        Between 0 and 1.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights.
    fit_intercept : bool, default=True
        Whether each fit has an intercept.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints a line for each tenth of the fits.

    Returns
    -------
    fits : Fits
        The coefficients for each window. Its label is its last row's: that row's index in
        a pandas DataFrame, or else its position.

    Examples
    --------
    >>> from sklearn_lpsketch import fit_rolling
    >>> fits = fit_rolling([[0], [1], [2], [3], [4]], [0, 1, 2, 5, 8], window=3, step=2)
    >>> fits.labels.tolist(), fits.coef.tolist()
    ([2, 4], [[1.0], [3.0]])
    """
    window, step = arguments.integer("window", window), arguments.integer("step", step)
    request = _Request.of(X, y, sample_weight, quantile, fit_intercept, n_jobs, verbose)
    n_rows = request.storage.shape[0]
    if window > n_rows:
        raise ValueError(f"window is {window:,}, but X has only {n_rows:,} rows.")
    if request.storage.is_shuffled:
        raise ValueError(
            "This Dask input has no fixed order. Sort it, and call persist()."
        )
    stops = np.arange(window, n_rows + 1, min(step, n_rows))
    labels = Groups([stops - 1], [None])
    if is_instance(X, "pandas", "DataFrame"):
        labels = Groups.of(X.index[stops - 1], None, None, len(stops))
    return request.fit(
        Segmentation(np.arange(n_rows), stops - window, stops), labels, "windows"
    )


@dataclass(frozen=True)
class _Request:
    """The rows, and an estimator that has checked the arguments."""

    model: SketchedQuantileRegressor
    plan: Plan
    storage: Storage

    @classmethod
    def of(
        cls,
        X: Any,
        y: Any,
        weight: Any,
        quantile: Any,
        fit_intercept: bool,
        n_jobs: Any,
        verbose: int,
    ) -> "_Request":
        options = {"fit_intercept": fit_intercept, "n_jobs": n_jobs, "verbose": verbose}
        model = SketchedQuantileRegressor(quantile, eps=0, random_state=0, **options)  # type: ignore[arg-type]
        plan = model._plan()
        storage = read_inputs(X, y, weight, needs_y=True).storage
        if storage.n_targets > 1:
            raise ValueError("y must be 1-D. Make one call for each target.")
        return cls(model, plan, storage)

    def fit(self, parts: Segmentation, labels: Groups, what: str) -> Fits:
        plan, storage, count = self.plan, self.storage, len(parts.starts)
        limits.require_fits(count, len(plan.losses), storage.shape[1])
        tally = Tally(f"{what} fitted", count, self.model.verbose)
        with open_rows(storage, self.model.n_jobs) as rows:
            if not isinstance(storage, MemoryStorage):
                block = rows.gather()
                own = block.stored_X, block.stored_y, block.stored_weight
                rows = replace(rows, storage=MemoryStorage(*own, names=storage.names))
            scan_for_non_finite(rows)
            found = fit_many(rows, parts, plan, tally.count)
        fits = self._result(found, labels, parts.stops - parts.starts)
        if len(empty := np.flatnonzero(np.isnan(found.gap[:, 0]))):
            warnings.warn(
                f"{len(empty):,} of the {what} have no weight, so their fits are NaN: "
                f"{listed(fits.labels[empty].tolist())}.",
                stacklevel=3,
            )
        if found.unproved:
            which, models = zip(*found.unproved, strict=True)
            warnings.warn(
                f"{len(which):,} of the {what} were not proved exact: "
                f"{listed(fits.labels[list(which)].tolist())}. This is the first. "
                + explain_unproved(models[0], plan, storage.names, False),
                ConvergenceWarning,
                stacklevel=3,
            )
        return fits

    def _result(self, found: ManyFits, labels: Groups, n_rows: Array) -> Fits:
        fits, first = Fits(), int(self.plan.objective.fit_intercept)
        which = slice(None) if self.model._has_several_losses() else 0
        fits.quantile, fits.n_rows = np.array(self.model._levels())[which], n_rows
        fits.coef, fits.gap = found.coef[:, which, first:], found.gap[:, which]
        fits.intercept = found.coef[:, which, 0] if first else 0.0 * np.sign(fits.gap)
        fits.objective = found.mean_loss[:, which] / self.model._loss_factor
        fits._label_columns, fits._label_names = labels.columns, labels.names
        fits._feature_names = (
            None if self.storage.names is None else list(self.storage.names)
        )
        fits.labels = labels.columns[0]
        if len(labels.columns) > 1:
            is_mixed = len({column.dtype for column in labels.columns}) > 1
            columns = [
                np.array(as_keys(c), object) if is_mixed else c for c in labels.columns
            ]
            fits.labels = np.column_stack(columns)
        return fits
