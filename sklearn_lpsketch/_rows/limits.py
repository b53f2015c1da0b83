"""Limits on size. Each is checked before the memory is taken."""

from typing import Any

import numpy as np

from .matrix import entries_per_row
from .overview import Overview

# The most columns in a dense factorisation, and the most in all.
MAX_COLUMNS, MAX_SPARSE_COLUMNS = 10_000, 10_000_000
# The most entries of any sketch or sample: 4 GB.
MAX_ENTRIES = 500_000_000
# The most penalties on a path, quantiles in a list, and bootstrap draws.
MAX_ALPHAS, MAX_QUANTILES, MAX_RESAMPLES = 10_000, 10_000, 100_000
# The most constraints, and the most rows of a penalty matrix.
MAX_TERM_ROWS = 100_000
# The most coefficients in a summary, at all its quantiles. Their covariance has 1.15 GB.
MAX_SUMMARY = 12_000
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
            f"X has {dense_width:,} columns beside {width - dense_width:,} that can be "
            f"eliminated cheaply, such as a factor's dummies. For those others the limit "
            f"is {MAX_COLUMNS:,}, because memory grows with their square. "
            + _FEWER_COLUMNS
        )


def require_coupled(count: int) -> None:
    """Refuse constraints that leave too many coefficients to a dense factorisation."""
    if count > MAX_COLUMNS:
        raise ValueError(
            f"The constraints tie {count:,} coefficients to each other, and the limit is "
            f"{MAX_COLUMNS:,}, because memory grows with their square."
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


def require_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"There are more {what} than the limit of {limit:,}. Use fewer.")


def require_path(alphas: Any, n_quantiles: int, width: int) -> None:
    """Refuse a path whose coefficients would not fit. `alphas` is a count or a list."""
    count = len(alphas) if np.ndim(alphas) else alphas
    if count * n_quantiles * width > MAX_ENTRIES:
        raise ValueError(
            f"The path would have {count * n_quantiles * width:,} coefficients, and the "
            f"limit is {MAX_ENTRIES:,}. Use fewer alphas or quantiles."
        )


def require_fits(count: int, n_quantiles: int, width: int) -> None:
    """Refuse more small fits than their coefficients have room for."""
    if count * n_quantiles * width > MAX_ENTRIES:
        raise ValueError(
            f"The fits would have {count * n_quantiles * width:,} coefficients, and the "
            f"limit is {MAX_ENTRIES:,}. Fit fewer at a time."
        )


def require_summary(n_fits: int, n_reported: int, width: int, n_resamples: int) -> None:
    """Refuse too large a covariance, or too large an array on the way to it."""
    count = n_fits * n_reported
    if count > MAX_SUMMARY or count * max(width, n_resamples) > MAX_ENTRIES:
        limit = min(MAX_SUMMARY, MAX_ENTRIES // max(width, n_resamples))
        raise ValueError(
            f"The summary would have {count:,} coefficients, and here the limit is "
            f"{limit:,}, because of their joint covariance. Use fewer quantiles"
            + (" or a smaller n_resamples." if n_resamples > width else ".")
        )
