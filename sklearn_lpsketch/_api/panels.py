"""The grid of panels that a plot draws in, and their titles."""

import math
import textwrap
from typing import Any

import numpy as np

from .._rows.matrix import Array
from . import arguments

_MAX_PANELS = 60
_PANEL_INCHES = (3.2, 2.5)
_LEAST_LINE, _MAX_LINES = 8, 4


def panels(count: int, ax: Any, what: str, argument: str) -> Array:
    """Return axes for so many of `what`: new ones, or those of `ax`."""
    if not count:
        raise ValueError(f"There is no {what} to draw.")
    if ax is None and count > _MAX_PANELS:
        raise ValueError(
            f"{count:,} {what}s are too many to draw. Choose some with {argument}."
        )
    axes = _new_axes(count) if ax is None else np.ravel(ax)
    if len(axes) < count:
        raise ValueError(
            f"There are {count} {what}s to draw, but ax has room for {len(axes)}. Give "
            f"more axes, or choose {what}s with {argument}."
        )
    return axes[:count]


def set_title(panel: Any, name: str) -> None:
    """Break a long name into lines that are no wider than the panel."""
    title = panel.set_title(name, parse_math=False, usetex=False, fontsize="medium")
    room, length = panel.get_window_extent().width, len(name)
    while length > _LEAST_LINE and (width := title.get_window_extent().width) > room:
        length = max(min(int(length * room / width), length - 1), _LEAST_LINE)
        title.set_text(textwrap.fill(name, length, max_lines=_MAX_LINES, placeholder="…"))


def _new_axes(count: int) -> Array:
    pyplot = arguments.optional("matplotlib.pyplot", "plot")
    n_columns = count if count <= 3 else min(math.ceil(count**0.5), 4)
    n_rows = math.ceil(count / n_columns)
    size = np.multiply(_PANEL_INCHES, [n_columns, n_rows])
    axes = pyplot.subplots(
        n_rows, n_columns, figsize=size, layout="constrained", squeeze=False
    )[1]
    for unused in axes.flat[count:]:
        unused.remove()
    return np.ravel(axes)[:count]
