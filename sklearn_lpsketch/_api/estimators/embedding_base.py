"""What the sparse and dense embedding transformers share."""

import warnings
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._rows import limits
from ..._rows.finite import scan_for_non_finite
from ..._rows.matrix import Matrix, is_sparse
from ..._rows.rows import Rows, Storage, in_any_order, open_rows
from ..._sketch.embedding import embed_identically
from ..._tools.embeddings import SMALLER_SKETCH
from .. import arguments
from ..inputs.kinds import has_dense_storage, is_dask, is_table
from ..inputs.read import as_two_dimensional, check_features, read_inputs
from ..stored import PublicEstimator


class EmbeddingTransformer(OneToOneFeatureMixin, TransformerMixin, PublicEstimator, ABC):
    """Multiplies by a random Π whose column i depends only on `seed_` and i."""

    p: float
    sketch_size: int | str
    n_jobs: int | None
    random_state: Any
    _keeps_sparsity = False

    @abstractmethod
    def _automatic_size(self, p: float, width: int) -> int:
        """Check the arguments that only the size depends on, and return it."""

    @abstractmethod
    def _embed(self, rows: Rows) -> Matrix:
        """Return ΠA."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fix Π.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Data of shape (n_samples, n_features). Π depends only on its shape.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with (
            arguments.unchanged_on_failure(self),
            open_rows(self._fix(X), self.n_jobs) as rows,
        ):
            in_any_order(rows, scan_for_non_finite)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fix Π and return ΠX, in one pass over X.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Data of shape (n_samples, n_features).
        y : None
            Not transformed. Giving one warns if the number of rows changes.

        Returns
        -------
        sketch : ndarray or sparse matrix of shape (sketch_size, n_features)
            ΠX in float64.
        """
        with arguments.unchanged_on_failure(self):
            storage = self._fix(X, will_embed=True)
            if y is not None and self.sketch_size_ != storage.shape[0]:
                warnings.warn(
                    f"The sketch has {self.sketch_size_} rows, but y keeps its "
                    f"{storage.shape[0]}: a Pipeline never transforms y. Sketch it with "
                    "apply(y), or use SketchedLpRegressor or SketchedQuantileRegressor.",
                    stacklevel=3,
                )
            return self._transform(X, storage)

    def transform(self, X: Any) -> Any:
        """Return ΠX.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Data of shape (n_samples, n_features).

        Returns
        -------
        sketch : ndarray or sparse matrix of shape (sketch_size, n_features)
            ΠX in float64. Where Π is the identity, X keeps its rows, however many.
        """
        check_is_fitted(self)

        def check_shape(width: int, _: int) -> None:
            check_features(self, X, width, reset=False)
            self._require_room(X, self.sketch_size_ * (not self.is_identity_), width)

        return self._transform(X, read_inputs(X, check_shape=check_shape).storage)

    def apply(self, M: Any, start: int = 0) -> Any:
        """Multiply any array by Π. Sketches of shards add up to that of the whole.

        Parameters
        ----------
        M : array-like, sparse matrix, DataFrame or Dask collection
            One or two dimensions, and any number of columns.
        start : int, default=0
            The index in the whole data of M's first row.

        Returns
        -------
        sketch : ndarray or sparse matrix
            `sketch_size_` rows, and as many dimensions as M.
        """
        check_is_fitted(self)
        start = arguments.integer("start", start, 0)
        matrix, is_flat = as_two_dimensional(M)
        if not is_dask(matrix) and not matrix.shape[0]:
            width = 1 if sp.issparse(M) else matrix.shape[1]
            limits.require_entries(self.sketch_size_, width, SMALLER_SKETCH)
            sketch = sp.csr_array((self.sketch_size_, matrix.shape[1]))
            sketch = sketch if sp.issparse(M) else sketch.toarray()
        else:
            limit = partial(self._require_room, matrix, self.sketch_size_)
            storage = read_inputs(matrix, start=start, check_shape=limit).storage
            stop = start + storage.shape[0]
            if self.is_identity_ and stop > self.sketch_size_:
                raise ValueError(
                    f"Π is the identity on the {self.sketch_size_} rows seen by fit, "
                    f"but M reaches row {stop}. Set sketch_size to sketch any number."
                )
            sketch = self._multiply(storage, self.sketch_size_)
        return sketch[:, 0] if is_flat else _like(M, sketch)

    def _fix(self, X: Any, will_embed: bool = False) -> Storage:
        p = arguments.norm_order(self.p)
        size = arguments.size("sketch_size", self.sketch_size)
        arguments.jobs(self.n_jobs)
        limit = partial(self._require_room, X, (size or 0) * will_embed)
        storage = read_inputs(X, check_shape=limit).storage
        n_rows, width = storage.shape
        check_features(self, X, width, reset=True)
        automatic = self._automatic_size(p, width)
        self.is_identity_ = size is None and automatic >= n_rows
        self.sketch_size_: int = size or min(automatic, n_rows)
        self.p_, self.seed_ = p, arguments.seed(self.random_state)
        return storage

    def _require_room(self, X: Any, size: int, width: int, _: int = 0) -> None:
        """Refuse a sketch that is sure to be too large, before X is read."""
        may_be_sparse = self._keeps_sparsity and not has_dense_storage(X)
        limits.require_entries(size, 1 if may_be_sparse else width, SMALLER_SKETCH)

    def _multiply(self, storage: Storage, identity_size: int) -> Matrix:
        with open_rows(storage, self.n_jobs) as rows:
            if self.is_identity_:
                return embed_identically(rows, identity_size)
            return self._embed(rows)

    def _transform(self, X: Any, storage: Storage) -> Any:
        if self.is_identity_ and is_dask(X):
            from ..inputs.lazy import as_lazy_float64

            with open_rows(storage, self.n_jobs) as rows:
                in_any_order(rows, scan_for_non_finite)
            return as_lazy_float64(X)
        sketch = _like(X, self._multiply(storage, storage.shape[0]))
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        wants_pandas = (output or get_config()["transform_output"]) == "pandas"
        if (
            wants_pandas
            and is_table(X)
            and not (self.is_identity_ or sp.issparse(sketch))
        ):
            import pandas

            return pandas.DataFrame(sketch)  # set_output would give it the index of X
        return sketch

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _like(original: Any, sketch: Matrix) -> Any:
    return (
        sp.csr_matrix(sketch) if is_sparse(sketch) and sp.isspmatrix(original) else sketch
    )
