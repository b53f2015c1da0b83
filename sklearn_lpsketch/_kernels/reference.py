"""Every kernel's NumPy reference: the fallback, and the test oracle."""

from .draws import buckets_and_signs, heavy_tailed_columns, row_hashes, row_uniform
from .gram import gram
from .interior import Rowwise, narrow_step
from .passes import evaluate, sample, screen
from .products import (
    hash_rows,
    multiply,
    multiply_accurately,
    multiply_transposed,
    squared_norms,
    take_dense,
    take_sparse,
)

__all__ = [
    "Rowwise",
    "buckets_and_signs",
    "evaluate",
    "gram",
    "hash_rows",
    "heavy_tailed_columns",
    "multiply",
    "multiply_accurately",
    "multiply_transposed",
    "narrow_step",
    "row_hashes",
    "row_uniform",
    "sample",
    "screen",
    "squared_norms",
    "take_dense",
    "take_sparse",
]
