"""Where a fit on a path of penalties starts."""

from .._rows.matrix import Array


def predicted(before: list[tuple[float, Array]], alpha: float) -> Array | None:
    """Extend the line through the last two fits of a path. Each comes with its alpha.

    A coefficient stops where it reaches zero.
    """
    if len(before) < 2 or before[-2][0] == before[-1][0]:
        return before[-1][1] if before else None
    (earlier_alpha, earlier), (last_alpha, last) = before[-2:]
    share = min((last_alpha - alpha) / (earlier_alpha - last_alpha), 2.0)
    coef = last + share * (last - earlier)
    return coef * (coef * last > 0)
