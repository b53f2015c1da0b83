"""The coefficient plot: a panel for each coefficient, against the quantile."""

from typing import Any

import numpy as np

from ..._rows.matrix import Array
from ..panels import panels, set_title


def draw(summary: Any, places: Array, band: tuple[Array, Array], ax: Any) -> Array:
    """Draw the coefficients at `places`, and return their axes."""
    axes = panels(len(places), ax, "coefficient", "names")
    levels = np.ravel(summary.p if summary.quantile is None else summary.quantile)
    order = np.argsort(levels)
    coef, lower, upper = (np.atleast_2d(each)[order] for each in (summary.coef, *band))
    for panel, j in zip(axes, places, strict=True):
        (line,) = panel.plot(levels[order], coef[:, j], marker="o", markersize=3)
        _draw_band(panel, levels[order], lower[:, j], upper[:, j], line.get_color())
        bottom, top = panel.get_ylim()
        if bottom < 0 < top:
            panel.axhline(0, color="gray", linewidth=0.8, linestyle="--")
        set_title(panel, summary.names[j])
        panel.set_xlabel("p" if summary.quantile is None else "quantile")
    return axes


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
