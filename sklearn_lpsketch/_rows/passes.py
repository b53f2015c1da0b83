"""A pass over the data: a function of one block, and a way to combine results."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from .block import Block
from .sweep import Request, Sweep, sweep

Result = TypeVar("Result")


@dataclass(frozen=True)
class Pass(Generic[Result]):
    """`combine` must be associative and leave its arguments alone: Dask may retry."""

    name: str
    visit: Callable[[Block], Result]
    combine: Callable[[Result, Result], Result]
    least_entries: int = 0  # asks for large blocks, where each block's result is large


# An algorithm that yields each pass it needs and is sent the result. Several of them,
# one for each target or quantile, can then share every read of the data.
Search: TypeAlias = Generator[Pass[Any], Any, Result]


def add_fields(left: Any, right: Any) -> Any:
    """Combine two named tuples of sums."""
    return type(left)(*(a + b for a, b in zip(left, right, strict=True)))


@dataclass(frozen=True)
class Sweeping(Generic[Result]):
    """A `visit` that starts with a sweep, which fused passes make together."""

    ask: Callable[[Block], Request]
    finish: Callable[[Block, Sweep], Result]

    def __call__(self, block: Block) -> Result:
        return self.finish(block, sweep(block, [self.ask(block)])[0])


def fuse(passes: Sequence[Pass[Any]]) -> Pass[list[Any]]:
    """Return one pass that makes all of these."""
    name = " + ".join(dict.fromkeys(each.name for each in passes))
    entries = max(each.least_entries for each in passes)
    visits = [each.visit for each in passes]
    return Pass(name, partial(_visit_all, visits), partial(_combine_all, passes), entries)


def _visit_all(visits: Sequence[Callable[[Block], Any]], block: Block) -> list[Any]:
    requests = [visit.ask(block) for visit in visits if isinstance(visit, Sweeping)]
    sweeps = iter(sweep(block, requests) if requests else ())
    return [
        visit.finish(block, next(sweeps)) if isinstance(visit, Sweeping) else visit(block)
        for visit in visits
    ]


def _combine_all(
    passes: Sequence[Pass[Any]], left: list[Any], right: list[Any]
) -> list[Any]:
    return [each.combine(a, b) for each, a, b in zip(passes, left, right, strict=True)]
