"""Every kernel's NumPy reference: the fallback, and the test oracle."""

from .draws import buckets_and_signs, heavy_tailed_columns, row_hashes, row_uniform
from .elimination import Elimination
from .factors import cholesky, eliminate
from .gram import add_sparse_product, gram
from .interior import Rowwise, narrow_step
from .levels import compare_in_rows
from .pair_sums import PairSums
from .passes import evaluate, sample, screen
from .products import (
    hash_rows,
    multiply,
    multiply_accurately,
    multiply_transposed,
    prepend_ones,
    squared_norms,
    take_dense,
    take_sparse,
)
from .segments import solve_segments, sum_segments
from .simplex import pivot
from .vertices import cold_state, vertex_of

__all__ = [
    "Elimination",
    "PairSums",
    "Rowwise",
    "add_sparse_product",
    "buckets_and_signs",
    "cholesky",
    "cold_state",
    "compare_in_rows",
    "eliminate",
    "evaluate",
    "gram",
    "hash_rows",
    "heavy_tailed_columns",
    "multiply",
    "multiply_accurately",
    "multiply_transposed",
    "narrow_step",
    "pivot",
    "prepend_ones",
    "row_hashes",
    "row_uniform",
    "sample",
    "screen",
    "solve_segments",
    "squared_norms",
    "sum_segments",
    "take_dense",
    "take_sparse",
    "vertex_of",
]
