"""The result of `summarize`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy import stats

from ..._inference.score import MULTIPLES
from ..._rows.block import Block
from ..._rows.matrix import Array, absolute
from .. import arguments
from ..estimators.prediction import predict_rows
from ..stored import by_public_name, stamped, unstamped
from . import summary_latex, summary_plot, summary_table
from .contrasts import contrast_matrix, contrast_values, place_of
from .maketables_plugin import MaketablesPlugin
from .pipelines import transformed
from .splitting import at_quantile
from .wald import WaldTest, f_test

# A contrast is determined if its terms along each null direction cancel to this share.
_CANCELS = 1e-9
# Gaussian draws for a uniform band, which leave its width uncertain by under 1%.
_BAND_DRAWS = 20_000


class Summary(MaketablesPlugin):
    """Coefficients with their standard errors, from :func:`summarize` or `quantreg`.

    It prints as a table, in a terminal and in a notebook. The intercept comes first. For
    a list of quantiles, each array has a first axis with an entry for each quantile.

    Attributes
    ----------
    names : list of str
        The coefficients' names.
    absorbed : list of str
        The names of the fixed effects that are left out.
    coef : ndarray
        The coefficients, at the exact optimum. One that collinear columns leave
        undetermined is NaN, here and below.
    std_error : ndarray
        Their standard errors.
    lower, upper : ndarray
        The ends of their confidence intervals.
    p_value : ndarray
        For the hypothesis that a coefficient is zero, by the test that gave its interval.
    covariance : ndarray of shape (coef.size, coef.size)
        The covariance of ``coef.ravel()``. For a list of quantiles it is the joint one.
    quantile : float, ndarray or None
        The quantiles, or None for ``p > 1``.
    pseudo_r2 : float or ndarray
        Koenker and Machado's measure of fit: the share of the best constant's loss that
        the fit removes. For ``p=2`` it is R².
    n_obs : float
        The number of observations: rows, or the sum of frequency weights.
    n_clusters : int or None
        The number of clusters. With two ways it is the smaller.
    df_residual : float
        The degrees of freedom of the t distribution that the intervals use.
    notes : list of str
        The warnings that `summarize` gave.
    model : Pipeline or None
        From :func:`quantreg`, the fitted model, which predicts from a raw table.
    n_dropped : int
        How many rows :func:`quantreg` dropped for their missing values.
    """

    names: list[str]
    coef: Array
    std_error: Array
    lower: Array
    upper: Array
    p_value: Array
    covariance: Array
    quantile: Any
    pseudo_r2: Any
    n_obs: float
    n_clusters: int | None
    df_residual: float
    notes: list[str]
    # What the table says of the method.
    p: float
    method: str
    interval: str
    level: float
    weight_type: str | None
    n_resamples: int
    n_fixed_effects: int
    target: str | None
    # The coefficients with no NaN, and the working ones' covariance. A change in those
    # changes these by `_mapping` times it, up to the `_null` directions.
    _coefs: Array
    _working_covariance: Array
    _mapping: Array
    _null: Array
    _slope_columns: Array
    _steps: list[Any]
    _regressor: Any
    _seed: int
    # A summary that was stored by release 0.2.0 has these defaults.
    absorbed: Sequence[str] = ()
    model: Any = None
    n_dropped: int = 0
    _effect_names: Sequence[str] = ()  # the factors after a formula's |
    _cluster_names: Sequence[str] = ()
    _cluster_counts: tuple[int, ...] = ()
    _score_reach: Array | None = None  # for each fit, side, coefficient and multiple
    _constant: Any = 0.0  # the coefficients that stand in for a missing intercept
    _is_nested: Any = False  # which are of a dummy within one cluster
    _lacks_an_error: Any = False
    _test_covariance: Array | None = None  # for joint tests with two-way clusters

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(type(self)), (), stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamped(state))

    def __repr__(self) -> str:
        return summary_table.as_text(self)

    def _repr_html_(self) -> str:
        return summary_table.as_html(self)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each coefficient and quantile.

        Returns
        -------
        frame : DataFrame
            Its columns are coef, std_error, lower, upper and p_value.
        """
        pandas = arguments.optional("pandas", "to_frame")
        index = pandas.Index(self.names, name="term")
        if np.ndim(self.quantile):
            levels = [self.quantile, self.names]
            index = pandas.MultiIndex.from_product(levels, names=["quantile", "term"])
        columns = ("coef", "std_error", "lower", "upper", "p_value")
        return pandas.DataFrame({c: getattr(self, c).flatten() for c in columns}, index)

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return the printed table, with its notes, as a LaTeX ``table``.

        It needs no LaTeX package. Names stay text, whatever signs they have. Letters
        beyond the Latin alphabet need XeLaTeX or LuaLaTeX, and a font that has them.

        Parameters
        ----------
        caption : str, default=None
            Plain text. None gives the printed title.
        label : str, default=None
            A name by which to refer to the table.

        Returns
        -------
        source : str
            To be written to a file in UTF-8.
        """
        return summary_latex.as_latex(self, caption, label)

    def split(self) -> list["Summary"]:
        """Return a summary for each quantile, in their order. Each keeps all the notes.

        Returns
        -------
        summaries : list of Summary
            The `maketables` package can set these beside other libraries' models.
        """
        if not np.ndim(self.quantile):
            return [self]
        return [at_quantile(self, k) for k in range(len(self.quantile))]

    def plot(self, names: Any = None, *, ax: Any = None, uniform: bool = False) -> Any:
        """Draw each coefficient against the quantile, with its confidence band.

        Parameters
        ----------
        names : str or list of str, default=None
            The coefficients to draw. None draws all that are determined.
        ax : matplotlib Axes, or an array of them, default=None
            One for each coefficient. None makes a new figure.
        uniform : bool, default=False
            Whether to draw the :meth:`uniform_band` in place of the separate intervals.

        Returns
        -------
        axes : ndarray of matplotlib Axes
            Those that were drawn on.
        """
        places = np.flatnonzero(~np.isnan(np.atleast_2d(self.coef)[0]))
        places = places if names is None else self._places(names)
        band = self.uniform_band() if uniform else (self.lower, self.upper)
        return summary_plot.draw(self, places, band, ax)

    def wald_test(
        self, contrast: Any, value: Any = 0.0, *, quantile: float | None = None
    ) -> WaldTest:
        """Test whether some linear combinations of the coefficients have given values.

        Parameters
        ----------
        contrast : str, dict, list of those, or array-like
            A name, or a dict such as ``{"a": 1, "b": -1}`` for a difference, or a row
            with a number for each of `names`. Several are tested together. A row with a
            number for each entry of ``coef.ravel()`` compares quantiles. A pandas Series
            or DataFrame is read by its labels.
        value : float or array-like, default=0.0
            What each contrast is under the hypothesis.
        quantile : float, default=None
            The quantile to test at. None tests at all of them together.

        Returns
        -------
        test : WaldTest
            The F statistic and its p-value, and each contrast's standard error.
        """
        matrix = contrast_matrix(contrast, self.names, self.quantile)
        values = contrast_values(value, contrast, len(matrix))
        n_fits, width = self._coefs.shape
        if matrix.shape[1] == width:
            chosen = np.eye(n_fits)[self._fits_at(quantile)]
            matrix, values = np.kron(chosen, matrix), np.tile(values, len(chosen))
        elif matrix.shape[1] != n_fits * width or quantile is not None:
            raise ValueError(
                f"A contrast has {matrix.shape[1]} numbers, but there are {width} "
                "coefficients."
            )
        return self._test(matrix, values)

    def test_equal_slopes(self, names: Any = None) -> WaldTest:
        """Test whether the slopes are the same at every quantile.

        Parameters
        ----------
        names : str or list of str, default=None
            The slopes to test. None is all, apart from dummies that lie within one
            cluster. A constant that the columns span is no slope.

        Returns
        -------
        test : WaldTest
            A small p-value says that the columns change more than the position of y.
        """
        n_fits, width = self._coefs.shape
        if n_fits < 2:
            raise ValueError(
                "Comparing slopes needs a fit with a list of two quantiles or more."
            )
        places = np.arange(width - len(self._slope_columns), width)
        is_nested = np.broadcast_to(self._is_nested, width)
        places = places[~is_nested[places]] if names is None else self._places(names)
        slopes, null = np.eye(width)[places], self._null[places]
        constant = np.broadcast_to(self._constant, width)
        if names is None or (len(places) > 1 and not np.delete(constant, places).any()):
            null = np.column_stack([null, constant[places]])  # it may change freely too
        if (is_tied := null.any(axis=1)).any():  # test what is determined among them
            lengths = np.abs(null[is_tied]).max(axis=1)
            free = scipy.linalg.null_space((null[is_tied] / lengths[:, None]).T).T
            free[np.abs(free) < 1e-13] = 0.0
            slopes = np.concatenate([slopes[~is_tied], free / lengths @ slopes[is_tied]])
        if not len(slopes):
            raise ValueError(
                "None of these slopes is determined, so there is nothing to test."
            )
        matrix = np.kron(np.diff(np.eye(n_fits), axis=0), slopes)
        return self._test(matrix, np.zeros(len(matrix)))

    def uniform_band(self, level: float | None = None) -> tuple[Array, Array]:
        """Return a band for each coefficient that covers it at all the quantiles at once.

        Parameters
        ----------
        level : float, default=None
            The confidence level. None is the summary's.

        Returns
        -------
        lower, upper : ndarray
            They have the shape of `coef`.
        """
        level, (n_fits, width) = self._checked(level), self._coefs.shape
        rng = np.random.default_rng(self._seed)
        spread = np.sqrt(rng.chisquare(self.df_residual, _BAND_DRAWS) / self.df_residual)
        draws = rng.standard_normal((_BAND_DRAWS, n_fits)) / spread[:, None]
        critical = np.full(width, self._critical(level))
        for j in range(width if n_fits > 1 else 0):
            own = self.covariance[j::width, j::width]
            if (own.diagonal() > 0).all():
                unit = np.sqrt(own.diagonal())
                variances, axes = np.linalg.eigh(own / unit / unit[:, None])
                root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
                largest = np.abs(draws @ root).max(axis=1)
                critical[j] = max(np.quantile(largest, level), critical[j])
        down = up = critical * self.std_error
        if self.interval == "score":
            down, up = self._score_band(critical / self._critical(self.level))
        return self.coef - down, self.coef + up

    def _score_band(self, multiple: Array) -> tuple[Array, Array]:
        """Return how far the intervals reach at multiples of the critical value."""
        if self._score_reach is None:
            return multiple * (self.coef - self.lower), multiple * (
                self.upper - self.coef
            )
        place = np.minimum(MULTIPLES.searchsorted(multiple), len(MULTIPLES) - 1)
        reach = self._score_reach[:, :, np.arange(len(place)), place]
        reach = reach * np.maximum(multiple / MULTIPLES[-1], 1.0)
        return reach[:, 0].reshape(self.coef.shape), reach[:, 1].reshape(self.coef.shape)

    def fitted_interval(self, X: Any, level: float | None = None) -> tuple[Any, Any]:
        """Return a confidence interval for the fitted quantile at each row.

        The interval is for the quantile itself, and not for a new y. To bracket a new y,
        fit a low and a high quantile.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, as the estimator or its pipeline takes them.
        level : float, default=None
            The confidence level. None is the summary's.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
            They are NaN for a row whose fitted value the data does not determine.
        """
        if self.n_fixed_effects:
            raise ValueError(
                "A fitted value's interval needs the covariance of the fixed effects, "
                "which is not formed. wald_test gives the error of any contrast of the "
                "others."
            )
        if self.interval == "score":
            warnings.warn(
                "fitted_interval gives Wald intervals, because a score interval needs "
                "the training data. For one at a row, subtract that row from X, fit "
                "again, and read the intercept's.",
                stacklevel=2,
            )
        ends = partial(self._ends, self._critical(self._checked(level)))
        X = transformed(X, self._steps)
        both = predict_rows(
            self._regressor, X, ends, (2 * len(self._coefs),), None, is_finite=False
        )
        lower, upper = both[:, : len(self._coefs)], both[:, len(self._coefs) :]
        return (lower, upper) if np.ndim(self.quantile) else (lower[:, 0], upper[:, 0])

    def _ends(self, critical: float, block: Block) -> Array:
        A = block.seen_through(
            replace(block.frame, intercept=self._regressor.fit_intercept)
        ).matrix()
        fitted, working = A @ self._coefs.T, A @ self._mapping
        fitted[~self._is_determined(A)] = np.nan
        n_fits, width = len(self._coefs), working.shape[1]
        joint = self._working_covariance.reshape(n_fits, width, n_fits, width)
        variances = [
            ((working @ joint[k, :, k]) * working).sum(axis=1) for k in range(n_fits)
        ]
        reach = critical * np.sqrt(np.maximum(np.transpose(variances), 0.0))
        return np.hstack([fitted - reach, fitted + reach])

    def _is_determined(self, rows: Any) -> Array:
        terms = absolute(rows) @ np.abs(self._null)
        return (np.abs(rows @ self._null) <= _CANCELS * terms).all(axis=1)

    def _test(self, matrix: Array, values: Array) -> WaldTest:
        rows = matrix.reshape(-1, self._coefs.shape[1])
        is_determined = self._is_determined(rows).reshape(len(matrix), -1).all(axis=1)
        is_used = np.broadcast_to(self._lacks_an_error, rows.shape) & (rows != 0)
        has_error = ~is_used.reshape(len(matrix), -1).any(axis=1)
        estimate = np.where(
            is_determined & has_error, matrix @ self._coefs.ravel(), np.nan
        )
        mapping = (rows @ self._mapping).reshape(len(matrix), -1)
        sizes = [self.n_clusters] if self.n_clusters else []
        sizes += [self.n_resamples] * (self.method == "bootstrap")
        test = f_test(
            estimate, values, mapping, self._working_covariance, self.df_residual, sizes
        )
        if test.df > 1 and (covariance := self._test_covariance) is not None:
            joint = f_test(estimate, values, mapping, covariance, self.df_residual, sizes)
            test = joint._replace(std_error=test.std_error)
        if np.isnan(test.statistic):
            cause = (
                "there are more restrictions than the clusters, draws or rows can measure"
            )
            if not has_error.all():
                cause = "the intercept has no standard error"
            if not is_determined.all():
                cause = "collinear columns leave it undetermined"
            warnings.warn(f"The test is NaN, because {cause}.", stacklevel=3)
        return test

    def _places(self, names: Any) -> Array:
        names = [names] if isinstance(names, str) else names
        return np.array([place_of(name, self.names) for name in names], int)

    def _fits_at(self, quantile: float | None) -> Array:
        if quantile is None:
            return np.arange(len(self._coefs))
        levels = np.ravel([] if self.quantile is None else self.quantile)
        if not len(found := np.flatnonzero(np.isclose(levels, quantile, 1e-9, 0.0))):
            raise ValueError(f"The quantile {quantile!r} was not fitted.")
        return found[:1]

    def _checked(self, level: float | None) -> float:
        return self.level if level is None else arguments.real("level", level, 0, 1, "()")

    def _critical(self, level: float) -> float:
        return float(stats.t.ppf((1 + level) / 2, self.df_residual))
