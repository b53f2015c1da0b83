"""The coefficient plot: a panel for each coefficient, against the quantile."""

import math
import textwrap
from typing import Any

import numpy as np

from ..._rows.matrix import Array
from .. import arguments

_MAX_PANELS = 60
_PANEL_INCHES = (3.2, 2.5)
_LEAST_LINE, _MAX_LINES = 8, 4


def draw(summary: Any, places: Array, band: tuple[Array, Array], ax: Any) -> Array:
    """Draw the coefficients at `places`, and return their axes."""
    if not len(places):
        raise ValueError("There is no coefficient to draw.")
    axes = _new_axes(len(places)) if ax is None else np.ravel(ax)
    if len(axes) < len(places):
        raise ValueError(
            f"There are {len(places)} coefficients to draw, but ax has room for "
            f"{len(axes)}. Give more axes, or choose coefficients with names."
        )
    levels = np.ravel(summary.p if summary.quantile is None else summary.quantile)
    order = np.argsort(levels)
    coef, lower, upper = (np.atleast_2d(each)[order] for each in (summary.coef, *band))
    for panel, j in zip(axes, places, strict=False):
        (line,) = panel.plot(levels[order], coef[:, j], marker="o", markersize=3)
        _draw_band(panel, levels[order], lower[:, j], upper[:, j], line.get_color())
        bottom, top = panel.get_ylim()
        if bottom < 0 < top:
            panel.axhline(0, color="gray", linewidth=0.8, linestyle="--")
        _set_title(panel, summary.names[j])
        panel.set_xlabel("p" if summary.quantile is None else "quantile")
    return axes[: len(places)]


def _set_title(panel: Any, name: str) -> None:
    """Break a long name into lines that are no wider than the panel."""
    title = panel.set_title(name, parse_math=False, usetex=False, fontsize="medium")
    room, length = panel.get_window_extent().width, len(name)
    while length > _LEAST_LINE and (width := title.get_window_extent().width) > room:
        length = max(min(int(length * room / width), length - 1), _LEAST_LINE)
        title.set_text(textwrap.fill(name, length, max_lines=_MAX_LINES, placeholder="…"))


def _draw_band(
    panel: Any, levels: Array, lower: Array, upper: Array, colour: Any
) -> None:
    """An infinite end is drawn at the edge of the panel."""
    ends = np.column_stack([np.tile(levels, 2), np.concatenate([lower, upper])])
    panel.update_datalim(ends[np.isfinite(ends[:, 1])])
    panel.autoscale_view()
    if np.isinf(ends).any():
        panel.set_ylim(limits := panel.get_ylim())
        lower, upper = np.clip(lower, *limits), np.clip(upper, *limits)
    if len(levels) > 1:
        panel.fill_between(levels, lower, upper, color=colour, alpha=0.25, linewidth=0)
    else:
        panel.vlines(levels, lower, upper, color=colour)
        panel.set_xticks(levels)


def _new_axes(count: int) -> Array:
    if count > _MAX_PANELS:
        raise ValueError(
            f"{count:,} coefficients are too many to draw. Choose some with names."
        )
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
