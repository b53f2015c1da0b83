"""The public functions."""

import math
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._objective.loss import Loss
from .._objective.objective import Objective
from .._refine.plan import Plan
from .._rows import limits, random
from .._rows.finite import require_finite
from .._rows.matrix import Array
from .._rows.rows import Rows, in_any_order, open_rows
from .._tools.conditioning import conditioner, leverage_of_rows
from .._tools.distortion import distortion
from .._tools.hyperplane import fit_hyperplane
from .._tools.low_rank import approximate
from . import arguments
from .inputs.read import ShapeCheck, read_inputs
from .stored import by_public_name


class Hyperplane(NamedTuple):
    """The points x with ``normal @ x == offset``, from `best_fit_hyperplane`."""

    normal: Array
    """Scaled so that its entry of largest magnitude is 1."""
    offset: float
    """A point's ℓ1 distance to the hyperplane is ``abs(normal @ x - offset)``."""
    distance: float
    """The sum of that distance over all the rows."""

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(type(self)), tuple(self)


def _rows(
    X: Any, n_jobs: Any, check_shape: ShapeCheck | None = limits.require_width
) -> AbstractContextManager[Rows]:
    n_jobs = arguments.jobs(n_jobs)
    return open_rows(read_inputs(X, check_shape=check_shape).storage, n_jobs)


def stable_rvs(
    p: float, size: int | tuple[int, ...] | None = None, random_state: Any = None
) -> Any:
    """Draw the random numbers that the embeddings use, which are called p-stable.

    A weighted sum of such numbers is distributed as one of them, times the ℓp norm of the
    weights. They are standard Cauchy for p = 1, and normal with variance 2 for p = 2.
    Their characteristic function is ``exp(-abs(t)**p)``. The method is that of Chambers,
    Mallows and Stuck.

    Parameters
    ----------
    p : float
        From 1 to 2.
    size : int or tuple of int, default=None
        The shape of the result. None gives one number.
    random_state : int, RandomState or Generator, default=None
        Seeds the draws.

    Returns
    -------
    draws : ndarray or float
        Independent draws.

    Examples
    --------
    >>> from sklearn_lpsketch import stable_rvs
    >>> round(float(stable_rvs(2, 100_000, random_state=0).var()), 1)
    2.0
    """
    given: Any = () if size is None else size if np.iterable(size) else (size,)
    shape = [arguments.integer("size", length, 0) for length in given]
    seed = arguments.seed(random_state)
    draws = random.stable(arguments.norm_order(p), seed, 0, math.prod(shape))
    return float(draws[0]) if size is None else draws.reshape(shape)


def conditioning_matrix(
    X: Any,
    p: float = 1.0,
    *,
    conditioning: str = "rounding",
    n_rounds: int = 1,
    sketch_size: int | str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Array:
    """Return M such that no combination of the columns of ``X @ M`` is unduly small.

    This is whitening, for the ℓp norm. The length of a row of ``X @ M`` then says how
    much that row matters. The condition number κ measures the result. It is the greatest
    ``norm(X @ M @ v, p)`` over the least, among vectors v of length 1.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Of shape (n_samples, n_features), and any rank.
    p : float, default=1.0
        Which ℓp norm to use, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    conditioning : {"rounding", "qr"}, default="rounding"
        What is done with a sketch of X. "qr" is its QR factorisation. "rounding" fits an
        ellipsoid to its norm, and has nothing to do with floating point. That makes the
        sketch's κ at most twice the rank.
    n_rounds : {1, 2}, default=1
        With 2, a sample is drawn and the work is repeated on it. With high probability,
        κ is then at most six times the rank on all of X.
    sketch_size : int or "auto", default="auto"
        The number of rows in the sketch. If this is at least the number of rows of X, X
        itself is used.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        Seeds the sketch.

    Returns
    -------
    M : ndarray of shape (n_features, rank)
        The change of basis.

    Examples
    --------
    >>> from sklearn_lpsketch import conditioning_matrix
    >>> conditioning_matrix([[1, 2, 0], [2, 4, 1], [3, 6, 5]], p=1).shape
    (3, 2)
    """
    how = arguments.sampling(p, conditioning, n_rounds, random_state)
    with _rows(X, n_jobs) as rows:
        return conditioner(rows, arguments.size("sketch_size", sketch_size), how)


def leverage_scores(
    X: Any,
    p: float = 1.0,
    *,
    eps: float = 0.1,
    conditioning: str = "rounding",
    n_rounds: int = 2,
    sketch_size: int | str = "auto",
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Array:
    """Return every row's leverage: how much it alone can matter to a fit.

    For p = 2 that is the diagonal of the hat matrix. Below 2 the scores are called Lewis
    weights. They are the numbers w that come back as that diagonal, once each row has
    been multiplied by ``w**(1/2 - 1/p)``.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Of shape (n_samples, n_features), and any rank.
    p : float, default=1.0
        Which ℓp norm to use, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    eps : float, default=0.1
        Every score is within a factor ``1 + eps`` of the true one. The scores are exact
        if X is small, and for p = 2 unless X has thousands of columns.
    conditioning : {"rounding", "qr"}, default="rounding"
        As in :func:`conditioning_matrix`.
    n_rounds : {1, 2}, default=2
        As in :func:`conditioning_matrix`.
    sketch_size : int or "auto", default="auto"
        As in :func:`conditioning_matrix`.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        Seeds the estimate.

    Returns
    -------
    scores : ndarray of shape (n_samples,)
        Non-negative, and summing to the rank of X.

    Examples
    --------
    >>> from sklearn_lpsketch import leverage_scores
    >>> leverage_scores([[1, 0], [1, 0], [0, 5]], p=2).round(2)
    array([0.5, 0.5, 1. ])
    """
    how = arguments.sampling(p, conditioning, n_rounds, random_state)
    eps = arguments.accuracy("eps", eps, np.inf)
    size = arguments.size("sketch_size", sketch_size)
    with _rows(X, n_jobs) as rows:
        return leverage_of_rows(rows, size, eps, how)


def embedding_distortion(
    X: Any,
    sketch: Any,
    p: float = 1.0,
    *,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> tuple[float, float]:
    """Return the least and greatest ``norm(sketch @ v, p) / norm(X @ v, p)``.

    A perfect sketch gives 1 and 1. The distortion is the greatest over the least. For
    p = 2 both are exact. Below 2 they are **found by search**, with some hundreds of
    passes over X, so the true range may be wider.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Of shape (n_samples, n_features), and any rank.
    sketch : array-like or sparse matrix of shape (sketch_size, n_features)
        An embedding of X.
    p : float, default=1.0
        Which ℓp norm to use, from 1 to 2. That norm is ``sum(abs(r)**p)**(1/p)``.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        Seeds the search.

    Returns
    -------
    least : float
        The least ratio.
    greatest : float
        The greatest. It is infinite if some ``X @ v`` is zero and ``sketch @ v`` is not.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import embedding_distortion
    >>> np.round(embedding_distortion(np.eye(2), np.diag([0.5, 3.0]), p=1), 6)
    array([0.5, 3. ])
    """
    p, seed = arguments.norm_order(p), arguments.seed(random_state)
    with _rows(sketch, 1) as rows:
        sketch = rows.gather().X
        require_finite(rows, sketch, name="sketch")

    def check_shape(width: int, _: int) -> None:
        limits.require_width(width)
        if sketch.shape[1] != width:
            raise ValueError(f"sketch has {sketch.shape[1]} columns, but X has {width}.")

    with _rows(X, n_jobs, check_shape) as rows:
        return distortion(rows, sketch, p, seed)


def low_rank_approximation(
    X: Any,
    rank: int,
    *,
    eps: float = 0.1,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> tuple[Array, Array, Array]:
    """Return an approximate truncated SVD, usually in three passes over X.

    With high probability, the root mean square error of ``U * s @ Vt`` is within a factor
    ``1 + eps`` of the least that this rank allows.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Of shape (n_samples, n_features).
    rank : int
        At most ``min(X.shape)``.
    eps : float, default=0.1
        The excess error allowed, which sets the sketch's size.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        Seeds the sketch.

    Returns
    -------
    U : ndarray of shape (n_samples, rank)
        Orthonormal columns.
    s : ndarray of shape (rank,)
        Singular values, largest first.
    Vt : ndarray of shape (rank, n_features)
        Orthonormal rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lpsketch import low_rank_approximation
    >>> low_rank_approximation(np.diag([3.0, 1.0, 2.0]), rank=2)[1].round(6)
    array([3., 2.])
    """
    rank, eps = (
        arguments.integer("rank", rank),
        arguments.accuracy("eps", eps, np.inf),
    )

    def check_shape(width: int, _: int) -> None:
        limits.require_entries(min(rank, width), width, "Lower rank.")

    with _rows(X, n_jobs, check_shape) as rows:
        if rank > min(rows.storage.shape):
            raise ValueError(
                f"rank={rank} is above what X's shape {rows.storage.shape} allows."
            )
        return approximate(rows, rank, eps, arguments.seed(random_state))


def best_fit_hyperplane(
    X: Any,
    *,
    eps: float = 0.01,
    fit_intercept: bool = True,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Hyperplane:
    """Return the hyperplane with the least total distance to the rows.

    Distance is the sum of the absolute differences, which resists outliers. Each column
    is regressed on the others, in one sample. With high probability the total is within
    a factor ``1 + eps`` of the least, but that is not proved.

    Parameters
    ----------
    X : array-like, sparse matrix, DataFrame or Dask collection
        Points, of shape (n_samples, n_features).
    eps : float, default=0.01
        The excess distance allowed, which sets the sample's size.
    fit_intercept : bool, default=True
        False makes the hyperplane pass through the origin.
    n_jobs : int, default=None
        The number of threads. None takes as many as NumPy's linear algebra may use.
    random_state : int, RandomState or Generator, default=None
        Seeds the sample.

    Returns
    -------
    hyperplane : Hyperplane
        The named tuple ``(normal, offset, distance)``.

    Examples
    --------
    >>> from sklearn_lpsketch import best_fit_hyperplane
    >>> plane = best_fit_hyperplane([[0, 1], [2, 2], [4, 3], [6, 4], [3, 3]])
    >>> plane.normal.round(6), round(plane.offset, 6), round(plane.distance, 6)
    (array([-0.5,  1. ]), 1.0, 0.5)
    """
    plan = Plan(
        Objective((Loss(1.0),), arguments.flag("fit_intercept", fit_intercept)),
        eps=arguments.accuracy("eps", eps, np.inf),
        certify=False,
        sample_size=None,
        max_passes=1,
        sampling=arguments.sampling(1.0, "rounding", 1, random_state),
    )
    with _rows(X, n_jobs) as rows:
        return Hyperplane(*in_any_order(rows, partial(fit_hyperplane, plan=plan)))
