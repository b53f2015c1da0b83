"""Name the cause when a result is not finite.

X has no validation pass of its own: NaN and infinity surface in its sketch.
"""

from operator import or_

import numpy as np

from .block import Block
from .matrix import Matrix, is_sparse
from .passes import Pass
from .rows import Rows


def require_finite(rows: Rows, *results: Matrix, name: str = "X") -> None:
    """Raise unless these results, computed from `rows`, are finite."""
    if all(np.isfinite(_entries(result)).all() for result in results):
        return
    scan_for_non_finite(rows, name)
    raise ValueError(
        "The input has values too large to sum in float64. Rescale X, y or the weights."
    )


def scan_for_non_finite(rows: Rows, name: str = "X") -> None:
    """Make a pass, and raise if it finds NaN or infinity."""
    if causes := rows.run(Pass("check values", _causes, or_)):
        raise ValueError(
            f"Input {name} contains {' and '.join(sorted(causes))}. Drop the rows with "
            "missing or infinite values, or impute them (see sklearn.impute)."
        )


def _entries(matrix: Matrix) -> Matrix:
    return matrix.data if is_sparse(matrix) else np.asarray(matrix)


def _causes(block: Block) -> set[str]:
    entries = _entries(block.X)
    if np.isfinite(entries).all():
        return set()
    found = {"NaN": np.isnan(entries).any(), "infinity": np.isinf(entries).any()}
    return {name for name, present in found.items() if present}
