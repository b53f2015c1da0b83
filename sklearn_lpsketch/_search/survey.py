"""Choose a new band: the rows whose residuals the next step may take through zero."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.passes import Pass, Search, Sweeping, add_fields
from .._rows.sweep import Sweep
from .._sketch.sampling import Sample
from .._sketch.selection import Selection
from .reach import Reach
from .tangent import Sums, Tangents

# Rows beyond the band's core are sampled this thinly. With it the core is about half of
# the band, and the rest covers every larger scale of residual evenly.
TAIL_SHARE = 0.15
_ANCHOR_PRIORITY = 1e300


@dataclass(frozen=True)
class Anchors:
    """Rows of the first sample that every survey keeps.

    With their first `inflation`, they stand for the rows whose chance in a survey is
    below ``1 / remote``. Among ties, that is every row that is not tied.
    """

    index: Array
    inflation: Array
    remote: float = np.inf


@dataclass(frozen=True)
class Survey:
    """A row scores ``weight * reach / abs(residual)**(2-p)``.

    Rows that score above 1 are the core and are kept surely; the others by chance.
    """

    tangents: Tangents
    reach: Reach
    anchors: Anchors
    limit: int
    seed: int

    def run(self) -> Search[tuple[Sample, Sums]]:
        """Collect the band and sum the other rows, in one pass."""
        ask = partial(self.tangents.request, projection=self.reach.projection)
        selection, sums = yield Pass(
            "survey", Sweeping(ask, self._visit), partial(_merge, self.tangents)
        )
        selection, sums = _account(self.tangents, selection.close(), sums)
        return Sample(selection.block, self._inflation(selection)), sums

    def _inflation(self, selection: Selection) -> Array:
        anchors, inflation = self.anchors, selection.inflation(TAIL_SHARE)
        is_anchor = np.isin(selection.block.index, anchors.index)
        is_remote = inflation > anchors.remote
        inflation[is_anchor | is_remote] = 1.0
        standing_in = selection.block.index[is_anchor & is_remote]
        inflation[is_anchor & is_remote] = anchors.inflation[
            np.searchsorted(anchors.index, standing_in)
        ]
        return inflation

    def _visit(self, block: Block, swept: Sweep) -> tuple[Selection, Sums]:
        distance = np.abs(swept.touching)
        distance += MACHINE_EPS
        if self.tangents.loss.p > 1:
            distance **= 2 - self.tangents.loss.p
        score = block.weigh(np.sqrt(self.reach.squared(swept)) / distance)
        priority = random.uniform(
            self.seed, random.Stream.SAMPLE, block.start, len(block)
        )
        np.divide(TAIL_SHARE, priority, out=priority)
        np.maximum(priority, 1.0, out=priority)
        priority *= score
        priority[block.locate(self.anchors.index)] = _ANCHOR_PRIORITY
        selection = Selection.of(block, score, priority, 1.0, self.limit)
        chosen = selection.block.index - block.start
        sums = self.tangents.total(block, swept, chosen)
        inside = selection.block.transposed_dot(swept.dual[chosen])
        return selection, sums._replace(pull=sums.pull - inside)


def _merge(
    tangents: Tangents, left: tuple[Selection, Sums], right: tuple[Selection, Sums]
) -> tuple[Selection, Sums]:
    return _account(tangents, left[0].extend(right[0]), add_fields(left[1], right[1]))


def _account(
    tangents: Tangents, trimmed: tuple[Selection, Block | None], sums: Sums
) -> tuple[Selection, Sums]:
    """Add the rows that the selection let go to the sums."""
    selection, dropped = trimmed
    if dropped is not None:
        more = Sweeping(tangents.request, tangents.total)(dropped)
        sums = add_fields(sums, more)
    return selection, sums
