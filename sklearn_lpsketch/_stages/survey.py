"""Choose a new band: the rows whose residuals the next step may take through zero."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._rows import random
from .._rows.block import Block
from .._rows.matrix import MACHINE_EPS, Array
from .._rows.passes import Pass, Search, add_fields
from .sampling import Sample
from .selection import Selection
from .tangent import Sums, Tangents

# Rows beyond the band's core are sampled this thinly. With it the core is about half of
# the band, and the rest covers every larger scale of residual evenly.
TAIL_SHARE = 0.15
_ANCHOR_SCORE = 1e300


@dataclass(frozen=True)
class Survey:
    """A row scores ``weight * norm(a @ projection) / abs(residual)**(2-p)``.

    Rows that score above 1 are the core and are kept surely; the others by chance. So
    are the `anchors`: rows of such leverage that no band can do without them.
    """

    tangents: Tangents
    projection: Array
    anchors: Array
    limit: int
    seed: int

    def run(self) -> Search[tuple[Sample, Sums]]:
        """Collect the band and sum the other rows, in one pass."""
        selection, sums = yield Pass("survey", self._visit, partial(_merge, self.tangents))
        selection, sums = _account(self.tangents, *selection.close(), sums)
        return Sample(selection.block, selection.inflation(TAIL_SHARE)), sums

    def _visit(self, block: Block) -> tuple[Selection, Sums]:
        sweep, touching = self.tangents.sweep(block, projection=self.projection)
        distance = np.abs(touching)
        distance += MACHINE_EPS
        if self.tangents.loss.p > 1:
            distance **= 2 - self.tangents.loss.p
        score = block.weigh(np.sqrt(sweep.squared_norms, out=sweep.squared_norms))
        score /= distance
        score[block.locate(self.anchors)] = _ANCHOR_SCORE
        priority = random.uniform(self.seed, random.Stream.SAMPLE, block.start, len(block))
        np.divide(TAIL_SHARE, priority, out=priority)
        np.maximum(priority, 1.0, out=priority)
        priority *= score
        selection = Selection.of(block, score, priority, 1.0, self.limit)
        chosen = selection.block.index - block.start
        sums = self.tangents.total(block, sweep, touching, chosen)
        inside = selection.block.transposed_dot(sweep.dual[chosen])
        return selection, sums._replace(pull=sums.pull - inside)


def _merge(
    tangents: Tangents, left: tuple[Selection, Sums], right: tuple[Selection, Sums]
) -> tuple[Selection, Sums]:
    return _account(tangents, *left[0].extend(right[0]), add_fields(left[1], right[1]))


def _account(
    tangents: Tangents, selection: Selection, dropped: Block | None, sums: Sums
) -> tuple[Selection, Sums]:
    """Add the rows that the selection let go to the sums."""
    if dropped is not None:
        more = tangents.total(dropped, *tangents.sweep(dropped), skip=np.empty(0, int))
        sums = add_fields(sums, more)
    return selection, sums


