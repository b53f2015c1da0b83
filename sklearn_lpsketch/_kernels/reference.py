"""Every kernel's NumPy reference: the fallback without a compiler, and the test oracle."""

from .draws import heavy_tailed_columns, row_hashes, row_uniform
from .gram import gram
from .interior import advance, aim, complete_step, linearise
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
    "advance",
    "aim",
    "complete_step",
    "evaluate",
    "gram",
    "hash_rows",
    "heavy_tailed_columns",
    "linearise",
    "multiply",
    "multiply_accurately",
    "multiply_transposed",
    "row_hashes",
    "row_uniform",
    "sample",
    "screen",
    "squared_norms",
    "take_dense",
    "take_sparse",
]
