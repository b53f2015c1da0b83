"""The ℓp regressor."""

from typing import Any

from numpy.typing import ArrayLike

from .._solvers.loss import Loss
from . import arguments
from .linear import SketchedLinearModel


class SketchedLpRegressor(SketchedLinearModel):
    """Linear regression in the ℓp norm, with a proof of how close it is to the optimum.

    It minimises ``(sum(w * abs(r)**p) + alpha * sum(w) * sum(abs(coef)**p))**(1/p)``
    over residuals r. It embeds the rows, conditions, samples, solves the sample, and
    refines on all rows until a dual bound proves `eps`.

    Parameters
    ----------
    p : float, default=1.0
        In [1, 2]. 1 fits the median and resists outliers in y; 2 is least squares.
    eps : float, default=0.01
        `fit` returns with ``gap_ <= eps``, or warns. 0 means the exact optimum
        (``gap_ <= 1e-9``). At 0.01 or below, each coefficient is also estimated to be
        within a standard error of the exact one.
    alpha : float or array-like of shape (n_features,), default=0.0
        Strength of the penalty on `coef_`, or on each of its entries: 0 leaves a column
        unpenalised, as the intercept always is. With an ℓ1 penalty (a lasso) the fit is
        exact whatever `eps` is, so that its zeros are.
    fit_intercept : bool, default=True
        Whether to fit an intercept.
    certify : bool, default=True
        False runs the paper's algorithm as written: it stops after solving a sample
        sized from `eps`, and is then within `eps` only with high probability.
    sample_size : int or "auto", default="auto"
        Rows in the first sample. If this is at least the number of rows, all are used.
    conditioning : {"rounding", "qr"}, default="rounding"
        How the sketch is turned into a well-conditioned basis.
    n_rounds : {1, 2}, default=1
        With 2, a first sample is used to choose a better one (the paper's Algorithm 2).
    max_iter : int, default=100
        The most passes over the data that refinement may make.
    n_jobs : int, default=None
        Threads for the passes. None takes as many as BLAS is allowed at present.
    verbose : int, default=0
        1 prints the kernels in use, and each pass with its time and the gap so far.
    random_state : int, RandomState or Generator, default=None
        An integer gives the same result, to rounding, for any `n_jobs`.
    warm_start : bool, default=False
        Whether `fit` starts from the last fit's coefficients. That changes only the time.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_outputs, n_features)
        Coefficients, with one row for each target of a 2-D y.
        Where columns are collinear, they are the shortest that give the same fit.
    intercept_ : float or ndarray of shape (n_outputs,)
        The intercept; 0 if ``fit_intercept=False``.
    objective_ : float or ndarray of shape (n_outputs,)
        The objective above on all training rows: by default the ℓp norm of r.
    lower_bound_ : float or ndarray of shape (n_outputs,)
        No coefficients have a smaller objective, up to rounding. NaN without `certify`.
    gap_ : float or ndarray of shape (n_outputs,)
        ``objective_ / lower_bound_ - 1``; 0 if the loss is negligible beside y's spread.
    rank_ : int
        The rank of X, with the intercept's column if there is one, for any seed.
    sample_size_ : int
        Rows in the first sample; all of them where nothing was sampled.
    n_iter_ : int
        Passes made by refinement; 1 where none was needed.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    SketchedQuantileRegressor : The same for any quantile.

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

    def _losses(self) -> tuple[Loss, ...]:
        return (Loss(arguments.norm_order(self.p)),)
