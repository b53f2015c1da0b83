"""A pass over the data: a function of one block, and a way to combine results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from .._kernels import kernels
from .block import Block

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


class KernelVisit(ABC, Generic[Result]):
    """A `visit` around one call of a kernel, which fused passes make together."""

    kernel: ClassVar[str]

    @abstractmethod
    def arguments(self, block: Block) -> tuple[Any, ...]:
        """Return this fit's job for the kernel."""

    @abstractmethod
    def finish(
        self, block: Block, job: tuple[Any, ...], found: tuple[Any, ...]
    ) -> Result:
        """Turn what the kernel found into the block's result."""

    def __call__(self, block: Block) -> Result:
        return _visit_all([self], block)[0]


def fuse(passes: Sequence[Pass[Any]]) -> Pass[list[Any]]:
    """Return one pass that makes all of these."""
    name = " + ".join(dict.fromkeys(each.name for each in passes))
    entries = max(each.least_entries for each in passes)
    visits = [each.visit for each in passes]
    return Pass(name, partial(_visit_all, visits), partial(_combine_all, passes), entries)


def _visit_all(visits: Sequence[Callable[[Block], Any]], block: Block) -> list[Any]:
    results: dict[int, Any] = {}
    batches: dict[str, list[tuple[int, KernelVisit[Any]]]] = {}
    for number, visit in enumerate(visits):
        if isinstance(visit, KernelVisit):
            batches.setdefault(visit.kernel, []).append((number, visit))
        else:
            results[number] = visit(block)
    for name, members in batches.items():
        jobs = [member.arguments(block) for _, member in members]
        founds = getattr(kernels, name)(block.parts, jobs)
        for (number, member), job, found in zip(members, jobs, founds, strict=True):
            results[number] = member.finish(block, job, found)
    return [results[number] for number in range(len(visits))]


def _combine_all(
    passes: Sequence[Pass[Any]], left: list[Any], right: list[Any]
) -> list[Any]:
    return [each.combine(a, b) for each, a, b in zip(passes, left, right, strict=True)]
