"""What `verbose` calls each kind of pass, and the work in memory that follows it."""

_SOLVING, _PREPARING = "solving on the rows in memory", "preparing the next step"
_COLUMNS = "looking for fixed effects"
_WORDS = {
    "overview": ("looking at a few rows", _PREPARING),
    "gather": ("copying rows into memory", "working on those rows"),
    "embed": ("summarising the columns", "comparing the columns"),
    "check rank": ("checking for collinear columns", "comparing the columns"),
    "check values": ("looking for missing values", _PREPARING),
    "count entries": (_COLUMNS, _PREPARING),
    "order columns": (_COLUMNS, "ordering them"),
    "rank columns": (_COLUMNS, _PREPARING),
    "choose columns": (_COLUMNS, _PREPARING),
    "measure columns": ("ranking the columns for the lasso", _PREPARING),
    "copy columns": ("copying the columns in use", _PREPARING),
    "sample": ("drawing a sample", "working on the sample"),
    "normal equations": ("summing the normal equations", "solving them"),
    "Newton step": ("improving the fit", _PREPARING),
    "gradient step": ("improving the fit", _PREPARING),
    "screen": ("collecting the rows near the fit", _SOLVING),
    "verify": ("checking the fit on every row", "working on the proof"),
}


def in_words(name: str) -> tuple[str, str]:
    """Several fits may share a pass, whose name then joins theirs with plus signs."""
    reading, following = zip(
        *(_WORDS.get(n, (n, _PREPARING)) for n in name.split(" + ")), strict=True
    )
    return ", and ".join(dict.fromkeys(reading)), following[0]
