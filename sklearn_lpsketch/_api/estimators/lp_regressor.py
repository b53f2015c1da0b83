"""The ℓp regressor."""

from typing import Any

from numpy.typing import ArrayLike

from ..._objective.loss import Loss
from .. import arguments
from .linear import SketchedLinearModel


class SketchedLpRegressor(SketchedLinearModel):
    """Median regression, least squares, or something between, with a proof of its loss.

    It minimises the ℓp norm of the residuals r, which is ``sum(abs(r)**p)**(1/p)``. With
    weights w and a penalty, the objective is
    ``(sum(w * abs(r)**p) + alpha * sum(w) * sum(abs(coef)**p))**(1/p)``.

    It fits a well-chosen sample of the rows, and improves that fit on all of them.

    Parameters
    ----------
    p : float, default=1.0
        From 1 to 2. 1 fits the median and resists outliers in y. 2 is least squares.
    eps : float, default=0.01
        The largest relative gap to accept: 0.01 means that the objective is within 1% of
        the least possible. `fit` proves that, or warns. 0 asks for the exact optimum.
        :doc:`/choosing` says what it means for the coefficients.
    alpha : float or array-like of shape (n_features,), default=0.0
        The strength of the penalty, for all the columns or for each. A column whose alpha
        is 0 is not penalised, and neither is the intercept. With ``p=1`` a penalty is
        a lasso, and makes the fit exact whatever `eps` is.
    fit_intercept : bool, default=True
        Whether to fit an intercept.
    certify : bool, default=True
        With False, the fit stops after it has solved a sample of the rows. It proves
        nothing, and is within `eps` only with high probability.
    sample_size : int or "auto", default="auto"
        The number of rows in the first sample. If this is at least the number of rows,
        all rows are used.
    conditioning : {"rounding", "qr"}, default="rounding"
        How the rows' importance is measured before they are sampled. See
        :func:`conditioning_matrix`. It seldom needs changing.
    n_rounds : {1, 2}, default=1
        With 2, a first sample is drawn and used to choose a better second one.
    max_iter : int, default=100
        The most passes over the data that may be spent on improving the sample's fit.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    verbose : int, default=0
        1 prints each step with its time, and then a summary.
    random_state : int, RandomState or Generator, default=None
        An integer gives the same result, up to rounding, for any `n_jobs`.
    warm_start : bool, default=False
        Whether `fit` starts from the last fit's coefficients, which can save time.
    positive : bool, default=False
        Whether the slopes must not be negative.
    bounds : tuple or scipy.optimize.Bounds, default=None
        ``(lower, upper)`` limits for the slopes: numbers, or arrays of shape
        (n_features,). Infinity means no limit. They hold exactly.
    constraints : scipy.optimize.LinearConstraint or list of them, default=None
        Limits on ``A @ coef_``; equal ones make an equality. If A has one more column
        than X, the first is the intercept's. A constrained fit is exact whatever `eps`
        is. See :doc:`/constraints`.
    penalty_matrix : array-like or sparse matrix, default=None
        With a matrix D, the penalty is on ``D @ coef_``, and an array `alpha` has an
        entry for each row of D.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        Coefficients, with one row for each target of a 2-D y.
        Collinear columns share their effect, as they do in ``LinearRegression``.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept; 0 if ``fit_intercept=False``.
    objective_ : float or ndarray of shape (n_outputs,)
        The objective above, on all the training rows.
    lower_bound_ : float or ndarray of shape (n_outputs,)
        No feasible coefficients do better. It is NaN with ``certify=False``.
    gap_ : float or ndarray of shape (n_outputs,)
        The relative gap, ``objective_ / lower_bound_ - 1``. It is 0 for a perfect fit.
    rank_ : int
        The number of linearly independent columns, counting the intercept. For a lasso on
        more than 10,000 columns and 2,000 rows, it counts only the columns in the model.
    sample_size_ : int
        The number of rows in the first sample, or of all rows if nothing was sampled.
    n_iter_ : int
        The number of passes that improved the sample's fit, or 1 if none was needed. For
        a lasso on many columns, it is the number of times that all of them were checked.
    route_ : str
        The name of the method that finished the fit. :ref:`routes` lists them.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    SketchedQuantileRegressor : The same for any quantile.
    summarize : Standard errors and tests for a fitted model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import SketchedLpRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100_000, 3))
    >>> y = X @ [1.0, 2.0, 3.0] + rng.standard_cauchy(100_000)
    >>> model = SketchedLpRegressor(p=1, random_state=0).fit(X, y)
    >>> model.coef_.round(1)
    array([1., 2., 3.])
    >>> model.gap_ <= 0.01
    True
    """

    def __init__(
        self,
        p: float = 1.0,
        *,
        eps: float = 0.01,
        alpha: ArrayLike = 0.0,
        fit_intercept: bool = True,
        certify: bool = True,
        sample_size: int | str = "auto",
        conditioning: str = "rounding",
        n_rounds: int = 1,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        warm_start: bool = False,
        positive: bool = False,
        bounds: Any = None,
        constraints: Any = None,
        penalty_matrix: Any = None,
    ) -> None:
        self.p = p
        self.eps = eps
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.certify = certify
        self.sample_size = sample_size
        self.conditioning = conditioning
        self.n_rounds = n_rounds
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.warm_start = warm_start
        self.positive = positive
        self.bounds = bounds
        self.constraints = constraints
        self.penalty_matrix = penalty_matrix

    def _losses(self) -> tuple[Loss, ...]:
        return (Loss(arguments.norm_order(self.p)),)
