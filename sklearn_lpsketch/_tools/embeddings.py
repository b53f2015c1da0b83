"""The public embeddings: check the size, and choose how the sketch is held."""

import scipy.sparse as sp

from .._rows import limits
from .._rows.matrix import Array, Matrix, compress, entries_per_row
from .._rows.overview import take_overview
from .._rows.rows import Rows
from .._sketch import sizes
from .._sketch.embedding import embed, embed_densely

SMALLER_SKETCH = "Set a smaller sketch_size."


def sparse_sketch(rows: Rows, p: float, size: int, seed: int) -> Matrix:
    """Return the sparse embedding of the rows, which is sparse if they are."""
    some_rows = take_overview(rows).probe.stored_X
    limits.require_entries(size, entries_per_row(some_rows), SMALLER_SKETCH)
    dense = not sizes.is_sparse_sketch_cheaper(size, some_rows, len(rows))
    sketch = embed(rows, p, size, seed, dense=dense)
    return compress(sketch) if dense and sp.issparse(some_rows) else sketch


def dense_sketch(rows: Rows, p: float, size: int, seed: int) -> Array:
    """Return the dense embedding of the rows."""
    limits.require_entries(size, rows.width, SMALLER_SKETCH)
    return embed_densely(rows, p, size, seed)
