"""The data as the stages see it: something to make passes over."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    suppress,
)
from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any, Protocol

import numpy as np

from .blas import BLAS, THREADED_BLAS_WIDTH, THREADED_FACTOR_WIDTH
from .block import Block, join
from .frame import Frame
from .matrix import Array
from .passes import Pass, Result, Search, fuse
from .threads import Crew, Item

# Each search holds a working set in memory, so only this many run at a time.
_MAX_TOGETHER = 16
# With fewer entries, no thread helps, and BLAS starts none that would need limiting.
_TINY = 8_000


class Storage(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def n_targets(self) -> int: ...

    @property
    def names(self) -> Sequence[Any] | None:
        """The columns' names, for messages."""

    @property
    def first_probe(self) -> Any:
        """The overview pass's result, if reading the input has already made it."""

    @property
    def is_shuffled(self) -> bool:
        """Whether rows are known to change their order from one pass to the next."""

    def in_fixed_order(self) -> "Storage":
        """Return the same rows in an order that is the same in every pass."""

    def run(self, job: Pass[Result], frame: Frame, crew: Crew) -> Result: ...


class RowsMovedError(ValueError):
    """A pass met the same rows as an earlier one, but in another order."""


class Observer:
    """Hears of a fit's progress. This base class ignores it."""

    should_stop = False  # set when the fit is asked to end as soon as it can

    def pass_began(self, name: str) -> None:
        """Note the start of a pass over the data."""

    def pass_ended(self, name: str, seconds: float) -> None:
        """Note the end of a pass."""

    def gap_changed(self, problem: int, gap: float) -> None:
        """Note the gap now proved for one target or quantile."""


@dataclass(frozen=True)
class Rows:
    """Stored rows, the frame that they are seen through and the threads to use."""

    storage: Storage
    frame: Frame
    crew: Crew
    observer: Observer

    def __len__(self) -> int:
        return self.storage.shape[0]

    @property
    def width(self) -> int:
        """The number of columns of the working matrix."""
        if self.frame.coordinates is not None:
            return self.frame.coordinates.rank
        targets = self.frame.y_in_span * self.storage.n_targets
        return self.frame.intercept + self.storage.shape[1] + targets

    @property
    def dense_width(self) -> int:
        """How many columns of X take part in a dense factorisation."""
        ordering = self.frame.ordering
        return self.storage.shape[1] if ordering is None else ordering.n_dense

    def reframe(self, **changes: Any) -> "Rows":
        return Rows(
            self.storage, Frame(**vars(self.frame) | changes), self.crew, self.observer
        )

    def run(self, job: Pass[Result]) -> Result:
        """Make one pass."""
        self.observer.pass_began(job.name)
        began = time.perf_counter()
        result = self.storage.run(job, self.frame, self.crew)
        self.observer.pass_ended(job.name, time.perf_counter() - began)
        return result

    def gather(self, index: Array | None = None) -> Block:
        """Return a copy of the rows with these sorted indices, or of every row."""
        return join(self.run(Pass("gather", partial(_copy, index), add, 2**26)))

    def map(self, name: str, function: Callable[[Block], Array]) -> Array:
        """Return a function's value for every row."""
        return np.concatenate(self.run(Pass(name, partial(_as_tuple, function), add)))

    def each(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Do independent work in memory, on the crew unless BLAS has the threads."""
        items = list(items)
        if len(items) == 1 or self.dense_width >= THREADED_FACTOR_WIDTH:
            return [function(item) for item in items]
        return list(self.crew.map(function, items))

    def run_together(self, searches: Sequence[Search[Result]]) -> list[Result]:
        """Run searches to their ends, with one read of the data for each round."""
        if len(searches) == 1:
            return [self._run_alone(searches[0])]
        starts = range(0, len(searches), _MAX_TOGETHER)
        groups = (searches[start : start + _MAX_TOGETHER] for start in starts)
        return [result for group in groups for result in self._run_in_step(group)]

    def _run_alone(self, search: Search[Result]) -> Result:
        answers = [None]  # popped, so that the search decides how long one stays alive
        while True:
            try:
                job = search.send(answers.pop())
            except StopIteration as stop:
                return stop.value
            answers.append(self.run(job))

    def _run_in_step(self, searches: Sequence[Search[Result]]) -> list[Result]:
        results: dict[int, Result] = {}
        answers: dict[int, Any] = dict.fromkeys(range(len(searches)))

        def advance(number: int) -> Pass[Any] | None:
            try:
                return searches[number].send(answers.pop(number))
            except StopIteration as stop:
                results[number] = stop.value
                return None

        while True:
            numbers = list(answers)
            asked = zip(numbers, self.each(advance, numbers), strict=True)
            jobs = {number: job for number, job in asked if job is not None}
            if not jobs:
                return [results[number] for number in range(len(searches))]
            answers = dict(zip(jobs, self.run(fuse(list(jobs.values()))), strict=True))


def _copy(index: Array | None, block: Block) -> tuple[Block, ...]:
    return (block.take(np.arange(len(block)) if index is None else block.locate(index)),)


def _as_tuple(function: Callable[[Block], Array], block: Block) -> tuple[Array, ...]:
    return (function(block),)


@contextmanager
def open_rows(
    storage: Storage, n_jobs: int | None, observer: Observer | None = None
) -> Iterator[Rows]:
    """Give rows to work on; threads and limits are released afterwards."""
    n_rows, width = storage.shape
    if n_rows * (width + storage.n_targets) < _TINY and storage.n_targets <= 1:
        yield Rows(storage, Frame(), Crew(1), observer or Observer())
        return
    crew = Crew(n_jobs)
    is_limited = width < THREADED_BLAS_WIDTH or crew.size == 1
    with BLAS.single_threaded() if is_limited else nullcontext():
        try:
            yield Rows(storage, Frame(), crew, observer or Observer())
        finally:
            try:
                crew.close()
            finally:  # in case the first attempt was interrupted
                crew.close()


def own_threads_only(rows: Rows, factor_width: int) -> AbstractContextManager[None]:
    """Hold BLAS to one thread, unless factorisations this wide are worth more."""
    is_limited = rows.crew.size > 1 and factor_width < THREADED_FACTOR_WIDTH
    return BLAS.single_threaded() if is_limited else nullcontext()


def in_any_order(rows: Rows, work: Callable[[Rows], Result]) -> Result:
    """Do work whose result does not depend on the rows' order, even if that varies."""
    if not rows.storage.is_shuffled:
        with suppress(RowsMovedError):
            return work(rows)
    return work(replace(rows, storage=rows.storage.in_fixed_order()))
