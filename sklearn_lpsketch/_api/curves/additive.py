"""The additive quantile regressor."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._kernels.arguments import Array, Matrix
from ..._rows import limits
from ..._rows.block import Block
from ..._rows.finite import require_finite
from ..._rows.matrix import column_sums, to_dense
from ..._rows.rows import open_rows
from .. import arguments
from ..estimators.path import read_one_target
from ..estimators.quantile_regressor import SketchedQuantileRegressor
from ..estimators.scoring import targets_beside
from ..inputs.arrays import as_one_target
from ..inputs.read import check_features, read_inputs
from ..progress import CallbackSupportMixin, counted_fits, with_callbacks
from ..stored import PublicEstimator
from .basis import Basis, choose_knots, distinct_values
from .curve_plot import draw_curves
from .features import directions, positions
from .smoothing import ALPHAS, Trial

# "auto" smooths the features that have more values than this.
_FEW_VALUES = 10
_PLOTTED_POINTS = 200
_ADOPTED = "quantile_", "objective_", "lower_bound_", "gap_", "n_iter_"


class AdditiveQuantileRegressor(CallbackSupportMixin, RegressorMixin, PublicEstimator):
    """Quantiles that are a sum of smooth curves, one for each feature.

    Each smooth feature has a cubic spline, which goes on straight beyond the data. Each
    other feature has a slope. The fit is the proved minimum of the mean pinball loss,
    plus `alpha` times the absolute second differences of the splines' coefficients. See
    :doc:`/constraints`.

    Parameters
    ----------
    quantile : float or list of float, default=0.5
        Between 0 and 1. A list shares one penalty.
    smooth_features : "auto" or array-like, default="auto"
        The features that get a curve: positions, column names or a boolean mask. "auto"
        takes those with more than ten values. One with under three values gets a slope.
    n_knots : int, default=20
        The most knots of a spline. They stand at quantiles of its feature.
    alpha : float or "auto", default="auto"
        The strength of the penalty. A large one makes every curve a straight line. It
        does not depend on the units of X or y. "auto" chooses it by held-out pinball
        loss.
    monotonic_cst : array-like of shape (n_features,) or dict, default=None
        For each feature: 1 if its curve must never fall, -1 if it must never rise, or 0.
        A dict gives them by column name. They hold beyond the data too.
    cv : int, cross-validation generator or iterable, default=None
        The splits that choose `alpha`. A number is that many shuffled folds. None is five
        for up to 2,000 rows, and beyond that one split of up to 120,000 random rows.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints a line for each fold and each step of the last fit, and 2 for each fit.
    random_state : int, RandomState or Generator, default=None
        It shuffles the folds, and so can change `alpha_`.

    Attributes
    ----------
    alpha_ : float
        The penalty of the fit. It is 0 if there was no curve to choose it for.
    smooth_features_ : ndarray of int
        The positions of the features that have a spline.
    knots_ : list of ndarray
        The knots of each of those.
    quantile_, objective_, lower_bound_, gap_, n_iter_ : various
        As for :class:`SketchedQuantileRegressor`, of the fit on the splines' columns.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import AdditiveQuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 9, (20_000, 1))
    >>> y = np.sqrt(X[:, 0]) + rng.uniform(-1, 1, 20_000)
    >>> model = AdditiveQuantileRegressor([0.25, 0.75], monotonic_cst=[1], random_state=0)
    >>> model.fit(X, y).predict([[4.0]]).round(1)
    array([[1.5, 2.5]])
    """

    quantile_: Any

    def __init__(
        self,
        quantile: ArrayLike = 0.5,
        *,
        smooth_features: Any = "auto",
        n_knots: int = 20,
        alpha: float | str = "auto",
        monotonic_cst: Any = None,
        cv: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.quantile = quantile
        self.smooth_features = smooth_features
        self.n_knots = n_knots
        self.alpha = alpha
        self.monotonic_cst = monotonic_cst
        self.cv = cv
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @with_callbacks
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the knots and the penalty, and fit the curves.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Training rows, of shape (n_samples, n_features). They are read into memory.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the knots, the fits and the held-out loss.
        groups : array-like of shape (n_samples,), default=None
            Labels for a splitter such as :class:`sklearn.model_selection.GroupKFold`.

        Returns
        -------
        self : object
            The fitted estimator. After an error it is left as it was.
        """
        seed = arguments.seed(self.random_state) % 2**32
        model = SketchedQuantileRegressor(
            self.quantile,
            eps=0,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            random_state=seed,
        )
        plan, alpha = model._plan(), self._given_alpha()
        with arguments.unchanged_on_failure(self):
            block = self._read(X, as_one_target(y), sample_weight, reset=True)
            direction = directions(self.monotonic_cst, self.n_features_in_, self._names)
            self._choose_knots(block)
            basis, targets, weight = (
                self._basis(),
                block.stored_y[:, 0],
                block.stored_weight,
            )
            design = basis.design(block.stored_X)
            if direction.any():
                model.set_params(constraints=LinearConstraint(basis.rises(direction), 0))
            trial = None
            if len(basis.smooth):
                model.set_params(penalty_matrix=basis.bends())
                storage, plan = read_one_target(model, design, targets, weight, plan)
                if alpha is None:
                    trial = Trial.of(self.cv, storage, block.stored_X, groups, seed)
            counts = len(trial.folds.splits) if trial else 0, len(ALPHAS)
            with counted_fits(self, *counts, X, y, sample_weight) as counter:
                if trial is not None:
                    alpha = trial.best_alpha(plan, self.n_jobs, counter)
                    counter.conclude(f"chose alpha={alpha:.4g}")
                self.alpha_ = alpha or 0.0
                model.set_params(alpha=self.alpha_).fit(design, targets, weight)
                self._store(model, block, design)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the quantiles. Those of a list are sorted, so that they never cross.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_quantiles)
            Predictions.
        """
        design = self._design(X)
        return self._model.predict(design)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the score of :meth:`SketchedQuantileRegressor.score`.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,)
            The true target.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights.

        Returns
        -------
        score : float
            1 is perfect, and higher is better.
        """
        design = self._design(X)
        return self._model.score(design, *targets_beside(X, y, sample_weight))

    def plot(self, features: Any = None, ax: Any = None) -> Array:
        """Draw each feature's curve, with the other features' at their means.

        Parameters
        ----------
        features : array-like, default=None
            The features to draw: positions, column names or a boolean mask. None is all.
        ax : matplotlib Axes or array of them, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        axes : ndarray of matplotlib Axes
            One for each feature.
        """
        check_is_fitted(self)
        width, names, basis = self.n_features_in_, self._names, self._basis()
        chosen = (
            range(width)
            if features is None
            else positions("features", features, width, names)
        )
        coef = np.atleast_2d(self._model.coef_).T
        mean = self._column_means @ coef + self._model.intercept_
        curves = []
        for j in map(int, chosen):
            x = np.unique(
                np.linspace(self._ranges[0, j], self._ranges[1, j], _PLOTTED_POINTS)
            )
            own = basis.places(j)
            change = basis.columns(j, x) @ coef[own] - self._column_means[own] @ coef[own]
            curves.append((f"x{j}" if names is None else str(names[j]), x, mean + change))
        return draw_curves(curves, np.atleast_1d(self.quantile_), ax)

    @property
    def _names(self) -> Any:
        return getattr(self, "feature_names_in_", None)

    def _given_alpha(self) -> float | None:
        if isinstance(self.alpha, str) and self.alpha == "auto":
            return None
        return arguments.real('alpha, unless it is "auto",', self.alpha, 0, np.inf, "[)")

    def _read(self, X: Any, y: Any = None, weight: Any = None, *, reset: bool) -> Block:
        """Return a float64 copy of all the rows."""

        def check_shape(width: int, _: int) -> None:
            check_features(self, X, width, reset=reset)

        inputs = read_inputs(X, y, weight, needs_y=reset, check_shape=check_shape)
        if inputs.storage.n_targets > 1:
            raise ValueError("Curves need a 1-D y. Fit one model for each target.")
        with open_rows(inputs.storage, self.n_jobs) as rows:
            block = rows.gather()
            require_finite(rows, block.stored_X)
        if not block.weight.any():
            raise ValueError(
                "sample_weight is zero for every row: some must be non-zero."
            )
        return block

    def _choose_knots(self, block: Block) -> None:
        n_knots = arguments.integer("n_knots", self.n_knots, 2)
        limits.require_count(n_knots, limits.MAX_COLUMNS, "knots")
        width, given = self.n_features_in_, self.smooth_features
        is_automatic = isinstance(given, str) and given == "auto"
        wanted = (
            np.arange(width)
            if is_automatic
            else np.unique(
                positions(
                    'smooth_features, unless it is "auto",', given, width, self._names
                )
            )
        )
        found, least = {}, _FEW_VALUES + 1 if is_automatic else 3
        for j, (values, mass) in distinct_values(block, wanted, least):
            found[j] = choose_knots(values, mass, n_knots)
        self.smooth_features_ = np.array(list(found), dtype=np.int64)
        self.knots_ = list(found.values())

    def _basis(self) -> Basis:
        return Basis.of(self.n_features_in_, self.smooth_features_, self.knots_)

    def _design(self, X: Any) -> Matrix:
        check_is_fitted(self)
        return self._basis().design(self._read(X, reset=False).stored_X)

    def _store(
        self, model: SketchedQuantileRegressor, block: Block, design: Matrix
    ) -> None:
        for name in _ADOPTED:
            setattr(self, name, getattr(model, name))
        self._model = model.set_params(constraints=None, penalty_matrix=None, verbose=0)
        weight, X = block.weight, block.stored_X
        self._column_means = column_sums(design, weight) / weight.sum()
        X = X if weight.all() else X[np.flatnonzero(weight)]
        self._ranges = np.array([to_dense(end(axis=0)).ravel() for end in (X.min, X.max)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
