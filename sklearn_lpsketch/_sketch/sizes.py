"""Automatic sizes. All but Theorem 1's are measured: see doc/claims.rst."""

import math

from .._rows.limits import MAX_ENTRIES
from .._rows.matrix import (
    Matrix,
    entries_per_row,
    is_sparse,
    nonzeros_per_row,
)

# From this width on, a few passes to order the columns cost less than they save.
_MANY_COLUMNS = 500
# A sparse row costs as much as a dense one of this width, and this many more per nonzero.
_ROW_WIDTH, _NONZERO_WIDTH = 10, 5
# Random columns through which row norms are estimated.
PROJECTIONS = 8


def sketch_size(width: int) -> int:
    """Rows of the sketch that a sampler conditions on; its cost grows as width³."""
    return max(4 * width, min(20 * width, 1000), 200)


def are_many_and_sparse(some_rows: Matrix) -> bool:
    """Whether the columns of rows like these are worth eliminating sparsely."""
    width = some_rows.shape[1]
    return width >= _MANY_COLUMNS and 3 * nonzeros_per_row(some_rows) < width


def are_mostly_zeros(some_rows: Matrix) -> bool:
    """Whether an exact solve of rows like these is quicker in sparse form."""
    return _ROW_WIDTH + _NONZERO_WIDTH * nonzeros_per_row(some_rows) <= some_rows.shape[1]


def sparse_sketch_size(width: int) -> int:
    """Rows of a sample that stands in for the sketch. It seldom misses a dummy."""
    return 12 * width


def preconditioner_size(width: int) -> int:
    """Rows of an ℓ2 sketch that leaves a condition number of about 5."""
    return 7 * width


def least_spanning_size(width: int) -> int:
    """Rows of a sample that spans every direction, once it has been completed."""
    return width * 3 // 2 + 50


def rank_probe_size(width: int) -> int:
    """Evenly spaced rows on which a null space is first proposed."""
    return 4 * width + 100


def completion_size(n_lacking: float) -> int:
    """Rows added to a sample that lacks some directions: enough to fit each of them."""
    return math.ceil(8 * n_lacking) + 100


def spanning_sample_size(width: int) -> int:
    """Rows of a sample that need only span every direction."""
    return 20 * width + 200


def first_round_size(width: int) -> int:
    """Rows of Algorithm 2's first sample, whose distortion must be within 1 ± 1/2."""
    return embedding_sample_size(width, 0.5)


def embedding_sample_size(width: int, eps: float) -> int:
    """Rows of a sample that keeps every norm within 1 ± eps."""
    return math.ceil(12 * width * math.log(width + 3) / eps**2)


def final_sample_size(width: int, eps: float, least_side: float) -> int:
    """Rows of a sample whose own solution is within 1 + eps."""
    return math.ceil(max((2 * width + 20) / eps, 100 * width) / least_side)


def final_sketch_size(width: int, eps: float) -> int:
    """Rows of an ℓ2 sketch whose own solution is within 1 + eps.

    The second term makes it unlikely that two rows of high leverage collide.
    """
    return math.ceil(max((2 * width + 20) / eps, 10 * width**2))


def sparse_embedding_size(width: int, p: float, eps: float, delta: float) -> int:
    """Rows of the public sparse embedding.

    For p = 2 it is Theorem 1's size. Below 2 it is the size at which `width` rows of
    high leverage collide with probability `delta`; a collision can lose a direction.
    """
    if p == 2:
        return math.ceil(round((width**2 + width) / (eps**2 * delta), 6))
    return math.ceil(max((width**2 + width) / (2 * delta), 50 * width, 500))


def dense_embedding_size(width: int) -> int:
    """Rows of the dense embedding: the theorem's d log d, with a measured constant."""
    return math.ceil(max(20 * width * math.log(width + 1), 500))


def low_rank_sketch_size(rank: int, eps: float) -> int:
    """Rows of an ℓ2 sketch whose span holds an approximation within 1 + eps."""
    return math.ceil(max((rank + 10) / eps, 2 * rank))


def is_sparse_sketch_cheaper(size: int, some_rows: Matrix, n_rows: int) -> bool:
    """Whether a sketch of rows like these would be mostly zeros."""
    if not is_sparse(some_rows):
        return False
    entries = size * some_rows.shape[1]
    return entries > min(2 * n_rows * entries_per_row(some_rows), MAX_ENTRIES / 10)
