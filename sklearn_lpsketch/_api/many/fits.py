"""The result of `fit_by_group` and `fit_rolling`."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels.arguments import Array
from ..._rows.block import Block
from ..._rows.finite import scan_for_non_finite
from ..._rows.rows import open_rows
from .. import arguments
from ..inputs.kinds import column_names
from ..inputs.labels import UNKNOWN, places_among, row_keys
from ..inputs.read import read_inputs
from ..stored import by_public_name, stamped, unstamped
from .groups import Groups


class Fits:
    """A quantile fit for each group of rows, or for each window.

    Each array has a first axis for the groups. For a list of quantiles, those from `coef`
    on have a second axis for them. A group with no weight has NaN.

    Attributes
    ----------
    labels : ndarray of shape (n_groups,) or (n_groups, n_label_columns)
        The groups' labels, sorted, or the label of each window's last row.
    n_rows : ndarray of shape (n_groups,)
        How many rows each has.
    coef : ndarray of shape (n_groups, n_features) or (n_groups, n_quantiles, n_features)
        The slopes. That of a column which is constant in a group is 0.
    intercept : ndarray
        The intercepts; 0 if ``fit_intercept=False``.
    objective : ndarray
        The weighted mean pinball loss of each fit on its own rows. That of a perfect
        fit is only its rounding error, roughly.
    gap : ndarray
        The proved relative gap of each. It is at most 1e-9, or there was a warning.
    quantile : float or ndarray
        The quantiles that were fitted.
    """

    labels: Array
    n_rows: Array
    coef: Array
    intercept: Array
    objective: Array
    gap: Array
    quantile: Any
    _label_columns: list[Array]
    _label_names: list[Any]
    _feature_names: list[Any] | None

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(type(self)), (), stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state))

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        levels = ", ".join(f"{level:g}" for level in np.ravel(self.quantile))
        return (
            f"<Fits: {len(self):,} of {self.coef.shape[-1]} slopes, at quantile {levels}>"
        )

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each group and quantile.

        Returns
        -------
        frame : DataFrame
            Its columns are intercept, one for each slope, n_rows, objective and gap.
        """
        pandas = arguments.optional("pandas", "to_frame")
        count, width = np.size(self.quantile), self.coef.shape[-1]
        levels = [np.repeat(column, count) for column in self._label_columns]
        names = list(self._label_names)
        if np.ndim(self.quantile):
            levels, names = (
                [*levels, np.tile(self.quantile, len(self))],
                [*names, "quantile"],
            )
        index = pandas.MultiIndex.from_arrays(levels, names=names)
        slopes = self._feature_names or [f"x{j}" for j in range(width)]
        columns = [
            self.intercept.ravel(),
            *self.coef.reshape(-1, width).T,
            np.repeat(self.n_rows, count),
            self.objective.ravel(),
            self.gap.ravel(),
        ]
        frame = pandas.DataFrame(
            dict(enumerate(columns)),
            index if len(levels) > 1 else index.get_level_values(0),
        )
        return frame.set_axis(
            ["intercept", *slopes, "n_rows", "objective", "gap"], axis=1
        )

    def predict(self, X: Any, groups: Any) -> Array:
        """Predict each row by the fit of its group.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame
            Rows, of shape (n_samples, n_features).
        groups : array-like of shape (n_samples,) or (n_samples, n_label_columns)
            Each row's label, which must be among `labels`.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
            Predictions. Those for a list are sorted, so that they never cross.
        """
        storage = read_inputs(
            X, check_shape=lambda width, _: self._check(X, width)
        ).storage
        places = self._places(Groups.of(groups, X, None, storage.shape[0]))
        with open_rows(storage, None) as rows:
            scan_for_non_finite(rows)
            found = rows.map("predict", partial(self._predict_block, places))
        if not np.ndim(self.quantile):
            return found[:, 0]
        found[:, np.argsort(self.quantile, kind="stable")] = np.sort(found, axis=1)
        return found

    def _check(self, X: Any, width: int) -> None:
        names, wanted = column_names(X), self._feature_names
        if width != self.coef.shape[-1]:
            raise ValueError(
                f"X has {width} columns, but the fits have {self.coef.shape[-1]}."
            )
        if names is not None and wanted is not None and names != wanted:
            raise ValueError(
                f"X has the columns {names!r}, but the fits have {wanted!r}."
            )

    def _places(self, groups: Groups) -> Array:
        if len(groups.columns) != len(self._label_columns):
            raise ValueError(
                f"groups has {len(groups.columns)} columns, but the fits' labels have "
                f"{len(self._label_columns)}."
            )
        distinct, numbers = groups.numbered()
        places = places_among(self._label_columns, distinct)
        if places[k := places.argmin()] < 0:
            raise ValueError(
                f"groups has the label {row_keys(distinct)[k]!r}, which "
                f"{'no fit has' if places[k] == UNKNOWN else 'several fits have'}."
            )
        return places[numbers]

    def _predict_block(self, places: Array, block: Block) -> Array:
        own, X = places[block.index], sp.coo_array(block.X)
        coef = self.coef.reshape(len(self), np.size(self.quantile), -1)
        terms = coef[own[X.row], :, X.col].T * X.data
        sums = [np.bincount(X.row, each, len(block)) for each in terms]
        return np.transpose(sums) + self.intercept.reshape(len(self), -1)[own]
