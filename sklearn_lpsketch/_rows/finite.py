"""Name the cause when a result is not finite.

X has no validation pass of its own: NaN and infinity surface in its sketch.
"""

from operator import or_

import numpy as np

from .block import Block
from .matrix import Matrix, is_sparse
from .passes import Pass
from .rows import Rows

_MAX_NAMED = 10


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
    if found := rows.run(Pass("check values", _causes, or_)):
        causes, columns = (
            sorted({cause for cause, _ in found}),
            sorted({j for _, j in found}),
        )
        names = rows.storage.names
        shown = ", ".join(
            repr(j if names is None else names[j]) for j in columns[:_MAX_NAMED]
        )
        if len(columns) > _MAX_NAMED:
            shown += f" and {len(columns) - _MAX_NAMED} more"
        raise ValueError(
            f"Input {name} contains {' and '.join(causes)}, in "
            f"column{'s' * (len(columns) > 1)} {shown}. Drop the rows with missing or "
            "infinite values, or impute them (see sklearn.impute)."
        )


def _entries(matrix: Matrix) -> Matrix:
    return matrix.data if is_sparse(matrix) else np.asarray(matrix)


def _causes(block: Block) -> set[tuple[str, int]]:
    """Return each kind of bad value with each column that has it."""
    X = block.X
    entries, found = _entries(X), set()
    if not np.isfinite(entries).all():
        for cause, is_bad in (
            ("NaN", np.isnan(entries)),
            ("infinity", np.isinf(entries)),
        ):
            columns = (
                X.indices[is_bad] if is_sparse(X) else np.flatnonzero(is_bad.any(axis=0))
            )
            found |= {(cause, int(j)) for j in np.unique(columns)}
    return found
