"""Every kernel's NumPy reference: the fallback, and the test oracle."""

from .draws import buckets_and_signs, heavy_tailed_columns, row_hashes, row_uniform
from .factors import cholesky, eliminate
from .gram import add_sparse_product, gram
from .groups import compare_in_rows, group_sums, narrow_arrow, other_gram
from .interior import Rowwise, narrow_step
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
from .simplex import pivot
from .vertices import cold_state, vertex_of

__all__ = [
    "Rowwise",
    "add_sparse_product",
    "buckets_and_signs",
    "cholesky",
    "cold_state",
    "compare_in_rows",
    "eliminate",
    "evaluate",
    "gram",
    "group_sums",
    "hash_rows",
    "heavy_tailed_columns",
    "multiply",
    "multiply_accurately",
    "multiply_transposed",
    "narrow_arrow",
    "narrow_step",
    "other_gram",
    "pivot",
    "prepend_ones",
    "row_hashes",
    "row_uniform",
    "sample",
    "screen",
    "squared_norms",
    "take_dense",
    "take_sparse",
    "vertex_of",
]
