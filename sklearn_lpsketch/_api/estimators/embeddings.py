"""The transformers that return ΠA."""

from typing import Any

from ..._rows.matrix import Matrix
from ..._rows.rows import Rows
from ..._sketch import sizes
from ..._tools.embeddings import dense_sketch, sparse_sketch
from .. import arguments
from .embedding_base import EmbeddingTransformer


class SparseEmbeddingTransformer(EmbeddingTransformer):
    """Compress the rows into a small matrix, in one pass over the nonzeros.

    Each row is multiplied by a random number and added to a random row of the result,
    which is called a sketch. That is the product ΠX, for a random matrix Π that is never
    stored. For every v, ``sketch @ v`` has roughly the same norm as ``X @ v``.

    The random numbers come from :func:`stable_rvs`, or are ±1 for p = 2. Sparse input
    gives a sparse sketch. The number of rows changes, so in a pipeline this goes before
    unsupervised steps only. See :doc:`/embeddings`.

    Parameters
    ----------
    p : float, default=1.0
        Which ℓp norm to preserve, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    sketch_size : int or "auto", default="auto"
        The number of rows in the sketch. For d columns, "auto" is
        ``(d² + d) / (eps² delta)`` if p is 2, and otherwise
        ``max((d² + d) / (2 delta), 50 d, 500)``.
    eps : float, default=0.5
        For p = 2, the automatic size keeps every norm within a factor ``1 ± eps``.
    delta : float, default=0.1
        The probability, between 0 and 1, that the automatic size may be too small.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        The seed of Π. Even with None, Π stays the same until the next `fit`.

    Attributes
    ----------
    sketch_size_ : int
        The number of rows of Π.
    is_identity_ : bool
        True if the automatic size was at least the number of rows, so all are kept.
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
    """Compress the rows into a small matrix, more faithfully and more slowly.

    Each row of the result, which is called a sketch, is a random combination of all the
    rows of X. That is the product ΠX, for a random matrix Π that is never held whole. It
    keeps norms better than :class:`SparseEmbeddingTransformer`, with fewer rows, but
    takes `sketch_size` times the work.

    The entries of Π come from :func:`stable_rvs`, times ``sketch_size**(-1/p)``. For
    p = 2 they are normal with variance ``1 / sketch_size``. The sketch is dense, unless
    Π is the identity.

    Parameters
    ----------
    p : float, default=1.0
        Which ℓp norm to preserve, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    sketch_size : int or "auto", default="auto"
        The number of rows in the sketch. For d columns, "auto" is
        ``max(20 d log(d + 1), 500)``.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        The seed of Π. Even with None, Π stays the same until the next `fit`.

    Attributes
    ----------
    sketch_size_ : int
        The number of rows of Π.
    is_identity_ : bool
        True if the automatic size was at least the number of rows, so all are kept.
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
