"""What a route reports. The coefficients and the bound are with the proof."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._rows.block import Block
from .._rows.matrix import Array
from .task import Task


@dataclass(frozen=True)
class Fit:
    """Finished tasks, and some rows from which they started."""

    tasks: Sequence[Task]
    rank: int | None  # of the data, if the route found it
    sample: Block
    sample_size: int
    route: str = ""
    # For a fit that proves nothing: how far it is from the best that its sample allows.
    sample_gap: float = 0.0


@dataclass(frozen=True)
class GaveUp:
    """What the next route inherits: the passes that are spent, and perhaps a start."""

    n_passes: int = 0
    start: Array | None = None
