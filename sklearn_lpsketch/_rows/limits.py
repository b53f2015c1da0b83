"""Limits on size. Each is checked before the memory is taken."""

from .matrix import entries_per_row
from .overview import Overview

# The most columns in a dense factorisation, and the most in all.
MAX_COLUMNS, MAX_SPARSE_COLUMNS = 10_000, 10_000_000
# The most entries of any sketch or sample: 4 GB.
MAX_ENTRIES = 500_000_000
_FEWER_COLUMNS = (
    "Reduce them first: for example with OneHotEncoder(min_frequency=...), feature "
    "selection or TruncatedSVD."
)


def require_width(width: int, n_targets: int = 0) -> None:
    """Refuse too many columns. Targets count where they are embedded beside them."""
    if width > MAX_COLUMNS:
        raise ValueError(
            f"X has {width:,} columns and the limit is {MAX_COLUMNS:,}, because memory "
            f"grows with their square. {_FEWER_COLUMNS}"
        )
    if width + n_targets > MAX_COLUMNS + 1:
        raise ValueError(
            f"X has {width:,} columns and y has {n_targets:,}. Here they are embedded "
            f"together, and the limit is {MAX_COLUMNS:,}, because memory grows with "
            "their square. Use fewer targets at a time."
        )


def require_sparse_width(width: int) -> None:
    """Refuse more columns than fixed effects or a lasso may have."""
    if width > MAX_SPARSE_COLUMNS:
        raise ValueError(
            f"X has {width:,} columns and the limit is {MAX_SPARSE_COLUMNS:,}, even for "
            f"fixed effects or a lasso. {_FEWER_COLUMNS}"
        )


def require_dense_width(dense_width: int, width: int, is_lasso: bool) -> None:
    """Refuse too many columns beside those that were eliminated."""
    if is_lasso and dense_width > MAX_COLUMNS:
        raise ValueError(
            f"The lasso needs {width:,} columns at once, and the limit is "
            f"{MAX_COLUMNS:,}, because memory grows with their square. Raise alpha, or "
            "penalise more of the columns."
        )
    if dense_width == width:
        require_width(width)
    if dense_width > MAX_COLUMNS:
        raise ValueError(
            f"X has {dense_width:,} columns beside {width - dense_width:,} that share no "
            "row, such as its largest factor's dummies. For those others the limit is "
            f"{MAX_COLUMNS:,}, because memory grows with their square. {_FEWER_COLUMNS}"
        )


def require_entries(size: int, width: float, advice: str) -> None:
    """Refuse a sample or sketch of `size` rows with `width` entries if too large."""
    if size * width > MAX_ENTRIES:
        raise ValueError(
            f"A sample or sketch of {size:,} rows with {width:,.0f} entries each is "
            f"beyond the limit of {MAX_ENTRIES:,} entries. {advice}"
        )


def require_sample(data: Overview, size: int, advice: str, n_more: int = 0) -> None:
    """Refuse too large a sample. Each row has `n_more` entries beside those of X."""
    row_entries = entries_per_row(data.probe.stored_X) + n_more
    require_entries(min(size, len(data.rows)), row_entries, advice)
