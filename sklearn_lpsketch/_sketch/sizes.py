"""Automatic sizes. All but Theorem 1's are measured: see doc/claims.rst."""

import math

from .._rows.limits import MAX_ENTRIES
from .._rows.matrix import (
    Matrix,
    entries_per_row,
    is_sparse,
    nonzeros_per_row,
)

# From this width on, a few passes to find disjoint columns cost less than they save.
_MANY_COLUMNS = 500
# From this many dense columns on, a first-order method may pay.
_WIDE = 64
# Without a penalty, the simplex method pays up to so many columns and entries.
_PIVOT_WIDTH, PIVOT_ENTRIES = 200, 150_000
# Sampling pays once the data has this many times the sample's rows.
WORTH_SAMPLING = 3
# With disjoint columns the sample must grow until their worst level is settled, so it
# pays later, unless a copy of the data would have more than so many entries.
_WORTH_SAMPLING_LEVELS, _LARGE_COPY = 8, 50_000_000
# Random columns through which row norms are estimated.
PROJECTIONS = 8
# A sampled row costs about as much as this many rows of a pass, and its share of the
# solver's vectors as much as this many entries.
_PASS_ROWS, _ROW_OVERHEAD = 32, 12


def sketch_size(width: int) -> int:
    """Rows of the sketch that a sampler conditions on; its cost grows as width³."""
    return max(4 * width, min(20 * width, 1000), 200)


def are_many_and_sparse(some_rows: Matrix) -> bool:
    """Whether to look for disjoint columns in rows like these."""
    width = some_rows.shape[1]
    return width >= _MANY_COLUMNS and 3 * nonzeros_per_row(some_rows) < width


def sparse_sketch_size(width: int) -> int:
    """Rows of a sample that stands in for the sketch. It seldom misses a dummy."""
    return 12 * width


def suits_gradients(some_rows: Matrix, n_rows: int, least_side: float) -> bool:
    """Whether some 20 passes cost less than the Gram matrices of the general route.

    With few rows for each column, smoothing is no shortcut to the optimum.
    """
    width = some_rows.shape[1]
    is_wide = (
        width >= _WIDE and 12 * width <= n_rows * least_side and n_rows < 3 * width**2
    )
    return is_wide and 3 * nonzeros_per_row(some_rows) >= width


def suits_pivots(some_rows: Matrix, n_rows: int, is_lasso: bool) -> bool:
    """Whether the simplex method is likely to beat sampling and interior points.

    Its tableau is dense, and dummies seldom leave it the unique optimum that it needs.
    """
    width = some_rows.shape[1]
    is_small = width <= _PIVOT_WIDTH and n_rows * (width + 1) <= PIVOT_ENTRIES
    is_wide_lasso = is_lasso and n_rows <= 10 * width
    return (is_small or is_wide_lasso) and 2 * nonzeros_per_row(some_rows) > width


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


def starting_sample_size(
    width: int, n_rows: int, nonzeros: float, least_side: float
) -> int:
    """Rows of the sample that refinement starts from.

    It balances the cost of the small solves against that of passes, and stops growing
    with `n_rows` at the entries of 150 full rows a column. Extreme quantiles need more.
    """
    size = min(max(1.2 * math.sqrt(n_rows / width), 30), 150) * width
    # A row with few nonzeros costs the solver little, whatever the width.
    cheap = min(n_rows / _PASS_ROWS, 150 * width**2 / (nonzeros + _ROW_OVERHEAD))
    extreme = min((least_side * (2 - least_side)) ** -0.5, 4)
    return math.ceil(max(size, cheap, 2000) * extreme)


def is_worth_sampling(size: int, n_rows: int, nonzeros: float, has_levels: bool) -> bool:
    is_later = has_levels and n_rows * nonzeros < _LARGE_COPY
    return (_WORTH_SAMPLING_LEVELS if is_later else WORTH_SAMPLING) * size < n_rows


def working_set_sizes(width: int, sample_size: int) -> tuple[int, int]:
    """The least and the usual number of rows that a screening pass picks surely."""
    least = max(20 * width, 200)
    return least, max(math.ceil(2.5 * sample_size), 2 * least)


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
