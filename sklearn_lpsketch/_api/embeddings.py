"""The transformers that return ΠA."""

from typing import Any

from .._driver import sizes
from .._driver.sketching import dense_sketch, sparse_sketch
from .._rows.matrix import Matrix
from .._rows.rows import Rows
from . import arguments
from .embedding_base import EmbeddingTransformer


class SparseEmbeddingTransformer(EmbeddingTransformer):
    """Compress the rows with an ℓp subspace embedding, in time linear in the nonzeros.

    Π has one entry in each column: ±1 for p = 2 (CountSketch), standard Cauchy for
    p = 1, and standard p-stable between. It is never stored. Sparse input gives a
    sparse sketch. The number of rows changes, so in a pipeline it goes before
    unsupervised steps only.

    Parameters
    ----------
    p : float, default=1.0
        The norm to preserve, in [1, 2].
    sketch_size : int or "auto", default="auto"
        Rows of the sketch. For d columns, "auto" is ``(d² + d) / (eps² delta)`` for
        p = 2, as in the paper's Theorem 1. Below 2 the theorem's size is unusable, and
        "auto" is a measured ``max((d² + d) / (2 delta), 50 d, 500)``.
    eps : float, default=0.5
        The distortion allowed by the automatic size for p = 2, in (0, 1).
    delta : float, default=0.1
        The probability of failure allowed by the automatic size, in (0, 1).
    n_jobs : int, default=None
        Threads to use. None takes as many as BLAS is allowed at present.
    random_state : int, RandomState or Generator, default=None
        Seeds Π, which `fit` fixes even when this is None.

    Attributes
    ----------
    sketch_size_ : int
        The number of rows of Π.
    is_identity_ : bool
        Whether the automatic size was no smaller than the data, making Π the identity.
    p_ : float
        The p that Π was fixed for.
    seed_ : int
        With `p_` and `sketch_size_`, it determines Π in every release.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import SparseEmbeddingTransformer
    >>> A = np.random.default_rng(0).standard_normal((10_000, 3))
    >>> SparseEmbeddingTransformer(p=2, random_state=0).fit_transform(A).shape
    (480, 3)
    """

    _keeps_sparsity = True

    def __init__(
        self,
        p: float = 1.0,
        *,
        sketch_size: int | str = "auto",
        eps: float = 0.5,
        delta: float = 0.1,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.p = p
        self.sketch_size = sketch_size
        self.eps = eps
        self.delta = delta
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _automatic_size(self, p: float, width: int) -> int:
        eps = arguments.accuracy("eps", self.eps)
        delta = arguments.accuracy("delta", self.delta)
        return sizes.sparse_embedding_size(width, p, eps, delta)

    def _embed(self, rows: Rows) -> Matrix:
        return sparse_sketch(rows, self.p_, self.sketch_size_, self.seed_)


class DenseEmbeddingTransformer(EmbeddingTransformer):
    """Compress the rows with the dense p-stable embedding.

    Every entry of Π is p-stable, times ``sketch_size**(-1/p)``; for p = 2 it is normal
    with variance ``1 / sketch_size``. Π is generated block by block and never held
    whole. It needs fewer rows than the sparse embedding and distorts less, but takes
    `sketch_size` times the work. The sketch is dense, unless Π is the identity: then X
    keeps its storage.

    Parameters
    ----------
    p : float, default=1.0
        The norm to preserve, in [1, 2].
    sketch_size : int or "auto", default="auto"
        Rows of the sketch. For d columns, "auto" is ``max(20 d log(d + 1), 500)``.
    n_jobs : int, default=None
        Threads to use. None takes as many as BLAS is allowed at present.
    random_state : int, RandomState or Generator, default=None
        Seeds Π, which `fit` fixes even when this is None.

    Attributes
    ----------
    sketch_size_ : int
        The number of rows of Π.
    is_identity_ : bool
        Whether the automatic size was no smaller than the data, making Π the identity.
    p_ : float
        The p that Π was fixed for.
    seed_ : int
        With `p_` and `sketch_size_`, it determines Π in every release.
    n_features_in_ : int
        Number of columns seen during `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import DenseEmbeddingTransformer
    >>> A = np.random.default_rng(0).standard_normal((2_000, 3))
    >>> DenseEmbeddingTransformer(p=1.5, sketch_size=40).fit_transform(A).shape
    (40, 3)
    """

    def __init__(
        self,
        p: float = 1.0,
        *,
        sketch_size: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.p = p
        self.sketch_size = sketch_size
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _automatic_size(self, p: float, width: int) -> int:
        return sizes.dense_embedding_size(width)

    def _embed(self, rows: Rows) -> Matrix:
        return dense_sketch(rows, self.p_, self.sketch_size_, self.seed_)
