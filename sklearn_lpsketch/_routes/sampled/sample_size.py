"""How many rows a proved fit starts from."""

import math
import statistics

from ..._refine.plan import Plan
from ..._rows.matrix import nonzeros_per_row
from ..._rows.overview import Overview

# A sampled row costs about as much as this many rows of a pass, and its share of the
# solver's vectors as much as this many entries.
_PASS_ROWS, _ROW_OVERHEAD = 32, 12


def starting_size(data: Overview, plan: Plan) -> int:
    """Return the rows of the sample that refinement starts from.

    It balances the cost of the small solves against that of passes, and stops growing
    with the rows at the entries of 150 full rows a column. Extreme quantiles need more.
    """
    n_rows, width = len(data.rows), data.rows.width
    size = min(max(1.2 * math.sqrt(n_rows / width), 30), 150) * width
    # A row with few nonzeros costs the solver little, whatever the width.
    row_cost = nonzeros_per_row(data.probe.stored_X) + _ROW_OVERHEAD
    cheap = min(n_rows / _PASS_ROWS, 150 * width**2 / row_cost)
    # Every quantile pays for the sample, so the extreme ones do not set its size.
    side = statistics.median(loss.least_side for loss in plan.losses)
    return math.ceil(max(size, cheap, 2000) * min((side * (2 - side)) ** -0.5, 4))


def working_set_sizes(width: int, sample_size: int) -> tuple[int, int]:
    """The least and the usual number of rows that a screening pass picks surely."""
    least = max(20 * width, 200)
    return least, max(math.ceil(2.5 * sample_size), 2 * least)
