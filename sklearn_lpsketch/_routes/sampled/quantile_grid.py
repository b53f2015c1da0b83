"""Refine every task for p = 1. On a fine grid, most start from their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..._refine.first_solve import solve_roughly
from ..._refine.plan import Plan
from ..._refine.task import Task
from ..._refine.working_set import WorkingSet
from ..._rows.matrix import Array
from ..._sketch.sampling import Sample
from .interpolation import Interpolation, choose_anchors, logits
from .quantile import Neighbour, refine_near, refine_quantile


@dataclass(frozen=True)
class QuantileSearch:
    """The sample that all tasks share, and the sizes of their working sets."""

    sample: Sample
    rows: WorkingSet
    plan: Plan
    size: int
    least_size: int

    def run(self, tasks: Sequence[Task]) -> None:
        """Run every search to its end. Several quantiles come with only one target."""
        places = logits(self.plan.losses)
        anchors = choose_anchors(places)
        if len(anchors) < len(places) == len(tasks) and self.plan.start is None:
            self._finish_grid(tasks, places, anchors)
        else:
            self._from_sample(tasks)

    def _finish_grid(self, tasks: Sequence[Task], places: Array, anchors: Array) -> None:
        """Fit the anchors, then the others that can start from those."""
        fits: dict[int, Neighbour] = {}
        self._from_sample([tasks[k] for k in anchors], fits)
        others, starts = [k for k in range(len(tasks)) if k not in anchors], {}
        if len(fits) == len(anchors):
            in_order = [fit for _, fit in sorted(fits.items())]
            spline = Interpolation(places[anchors], in_order, self.rows)
            starts = {k: start for k in others if (start := spline.start(places[k]))}
        self.rows.regression.rows.run_together(
            [refine_near(tasks[k], self.sample, self.rows, *starts[k]) for k in starts]
        )
        if left := [k for k in others if k not in starts]:
            self._from_sample([tasks[k] for k in left])

    def _from_sample(
        self, tasks: Sequence[Task], fits: dict[int, Neighbour] | None = None
    ) -> None:
        """Solve on the sample and refine. Any `fits` gets the results, by position."""
        sample, rows, searches = self.sample, self.rows, []
        starts = solve_roughly(tasks, rows, self.plan)
        for number, start in enumerate(starts):
            remember = None if fits is None else partial(fits.__setitem__, number)
            sizes = self.size, self.least_size
            searches.append(
                refine_quantile(tasks[number], sample, rows, start, *sizes, remember)
            )
        rows.regression.rows.run_together(searches)
