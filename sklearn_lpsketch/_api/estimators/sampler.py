"""The (1 ± eps) embedding by sampling rows."""

from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._rows import limits
from ..._rows.block import Block
from ..._rows.finite import require_finite
from ..._rows.frame import Frame
from ..._rows.matrix import scale_rows
from ..._rows.rows import Storage, in_any_order, open_rows
from ..._tools.sample import embedding_sample
from .. import arguments
from ..inputs.read import as_two_dimensional, check_features, read_inputs
from ..stored import PublicEstimator


class LpRowSampler(PublicEstimator):
    """Choose a weighted sample of the rows that can stand for all of them.

    With high probability, ``norm(apply(X) @ v, p)`` is within a factor ``1 ± eps`` of
    ``norm(X @ v, p)`` for all v at once. If y is given, it counts as another column.
    Nothing checks this on your data.

    Parameters
    ----------
    p : float, default=1.0
        Which ℓp norm to preserve, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    eps : float, default=0.1
        The relative error, between 0 and 1, that the automatic size allows in a norm.
    sample_size : int or "auto", default="auto"
        How many rows to draw. For d columns, "auto" is ``12 d log(d + 3) / eps²``. A few
        rows are added if the draw missed something, such as a rare category.
    conditioning : {"rounding", "qr"}, default="rounding"
        How the rows' importance is measured. See :func:`conditioning_matrix`.
    n_rounds : {1, 2}, default=1
        With 2, a first sample is drawn and used to choose a better second one.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        An integer gives the same rows for any `n_jobs` and storage.

    Attributes
    ----------
    indices_ : ndarray of shape (sample_size,)
        The sampled rows, in increasing order.
    weights_ : ndarray of shape (sample_size,)
        The `sample_weight` to fit them with.
    sample_size_ : int
        How many rows were sampled.
    n_samples_fit_ : int
        Number of rows seen during `fit`.
    p_ : float
        The p that the rows were sampled for.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import LpRowSampler
    >>> X = np.random.default_rng(0).standard_normal((100_000, 2))
    >>> sampler = LpRowSampler(p=1, eps=0.1, random_state=0).fit(X)
    >>> ratio = np.abs(sampler.apply(X) @ [1, 2]).sum() / np.abs(X @ [1, 2]).sum()
    >>> bool(0.9 < ratio < 1.1)
    True
    """

    def __init__(
        self,
        p: float = 1.0,
        *,
        eps: float = 0.1,
        sample_size: int | str = "auto",
        conditioning: str = "rounding",
        n_rounds: int = 1,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.p = p
        self.eps = eps
        self.sample_size = sample_size
        self.conditioning = conditioning
        self.n_rounds = n_rounds
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self, X: Any, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Sample the rows.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Data of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Targets, which the sample should represent as well.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the norm to preserve.

        Returns
        -------
        self : object
            The fitted sampler.
        """
        inputs = read_inputs(X, y, sample_weight, check_shape=limits.require_width)
        self._draw(X, inputs.storage, for_coreset=False)
        return self

    def apply(self, M: Any) -> Any:
        """Return the sampled rows of M, each times ``weights_**(1/p)``.

        Parameters
        ----------
        M : array-like, sparse matrix, DataFrame or Dask collection
            One or two dimensions, with as many rows as `fit` saw.

        Returns
        -------
        sample : ndarray or sparse matrix
            `sample_size_` rows, and as many dimensions as M.
        """
        check_is_fitted(self)
        matrix, is_flat = as_two_dimensional(M)
        with open_rows(read_inputs(matrix).storage, self.n_jobs) as rows:
            if len(rows) != self.n_samples_fit_:
                raise ValueError(
                    f"M has {len(rows):,} rows, but the sampler was fitted on "
                    f"{self.n_samples_fit_:,}."
                )
            sample = scale_rows(
                rows.gather(self.indices_).X, self.weights_ ** (1 / self.p_)
            )
            require_finite(rows, sample)
        if is_flat:
            return sample[:, 0]
        return sp.csr_matrix(sample) if sp.isspmatrix(M) else sample

    def _draw(self, X: Any, storage: Storage, *, for_coreset: bool) -> Block:
        """Fit, and return the sampled rows as they are stored."""
        how = arguments.sampling(
            self.p, self.conditioning, self.n_rounds, self.random_state
        )
        eps = arguments.accuracy("eps", self.eps)
        size = arguments.size("sample_size", self.sample_size)
        with (
            arguments.unchanged_on_failure(self),
            open_rows(storage, arguments.jobs(self.n_jobs)) as rows,
        ):
            check_features(self, X, storage.shape[1], reset=True)
            draw = partial(embedding_sample, size=size, eps=eps, how=how)
            rows = rows.reframe(intercept=for_coreset)
            # A coreset is fitted on the sampled rows themselves, wherever they stood.
            sample = in_any_order(rows, draw) if for_coreset else draw(rows)
            sample = sample.seen_through(Frame())
            self.indices_, self.weights_ = sample.block.index, np.array(sample.weight)
            self.sample_size_, self.n_samples_fit_ = len(self.indices_), len(rows)
            self.p_ = how.p
        return sample.block

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
