"""What a route reports. The coefficients and the bound are with the proof."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._rows.block import Block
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
    """A route that gave up, after so many passes. They count against the next one's."""

    n_passes: int = 0
