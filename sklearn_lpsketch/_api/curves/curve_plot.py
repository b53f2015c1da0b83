"""A panel for each feature's curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._rows.matrix import Array
from ..panels import panels, set_title

_MAX_LABELS = 9


def draw_curves(
    curves: Sequence[tuple[str, Array, Array]], quantiles: Array, ax: Any
) -> Array:
    """Each curve has a name, values, and a column of predictions for each quantile."""
    axes = panels(len(curves), ax, "feature", "features")
    order = np.argsort(-quantiles)
    for panel, (name, x, predictions) in zip(axes, curves, strict=True):
        lines = panel.plot(x, predictions[:, order], marker="o" if len(x) == 1 else None)
        for line, level in zip(lines, quantiles[order], strict=True):
            line.set_label(f"{level:g}")
        set_title(panel, name)
    axes[0].set_ylabel("prediction")
    if 1 < len(quantiles) <= _MAX_LABELS:
        axes[0].legend(title="quantile", fontsize="x-small", title_fontsize="x-small")
    return axes
