"""Make sure that X is paired with the right rows of y and of the weights.

After work such as a merge, a sort or a `groupby`, the order of a Dask partition's rows
can depend on which tasks finish first. Two arguments agree only if they share that work,
or if their indexes show it. Any work that is not known to keep the order is such a
*shuffle*.
"""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .kinds import has_index, is_dask

# Dask's expression classes whose rows always come in the same order, if their inputs' do.
_ORDERED = {
    "Blockwise", "IO", "DelayedsExpr", "Repartition", "Partitions", "Concat", "Head",
    "Tail", "CumulativeAggregations", "RollingReduction", "MaybeAlignPartitions",
    "ResolveOverlappingDivisions",
}  # fmt: skip
_PERSISTED = "FromGraph"
# An array that was made from a DataFrame has only its tasks. All work whose order varies
# comes down to tasks with these names.
_SHUFFLE_TASKS = re.compile(
    "(disk|task|simple|p2p)shuffle|shuffle-(transfer|barrier)|hash-?join|broadcastjoin"
)
_ADVICE = (
    "Keep them in one DataFrame, persist that if you wish, and select X and y from it "
    "only in the call, as in fit(frame[columns], frame['y'])."
)
_ONE_IS_LAZY = "one is in memory, Dask may reorder the other"


@dataclass(frozen=True)
class History:
    """The names of the shuffles and persisted results that some data comes from."""

    shuffles: frozenset[str] = frozenset()
    persisted: frozenset[str] = frozenset()
    was_sorted: bool = False  # whether from_pandas changed the order of its table

    @classmethod
    def of(cls, data: Any) -> "History":
        if not is_dask(data):
            return cls()
        if hasattr(data, "numblocks"):
            names = {
                key[0] if isinstance(key, tuple) else key for key in data.__dask_graph__()
            }
            return cls(frozenset(n for n in names if _SHUFFLE_TASKS.search(str(n))))
        shuffles, persisted, was_sorted = set(), set(), False
        waiting, seen = [data.expr], set()
        while waiting:
            node = waiting.pop()
            kinds = {kind.__name__ for kind in type(node).__mro__}
            if node._name in seen or _is_statistic(node, kinds):
                continue
            seen.add(node._name)
            waiting += node.dependencies()
            if _PERSISTED in kinds:
                persisted.add(node._name)
            elif not kinds & _ORDERED:
                shuffles.add(node._name)
            elif "FromPandas" in kinds and node.sort:
                was_sorted |= not node.operand("frame").index.is_monotonic_increasing
        return cls(frozenset(shuffles), frozenset(persisted), was_sorted)


def _is_statistic(node: Any, kinds: set[str]) -> bool:
    """Whether a node has no rows: it is one number, or one for each column."""
    if "DelayedsExpr" in kinds:
        return False
    has_rows = kinds & {"GroupByReduction", "ReductionConstantDim"}
    return bool(not node.ndim or ("Reduction" in kinds and not has_rows))


@dataclass(frozen=True)
class Pairing:
    """What the indexes must show about one argument, partition by partition."""

    name: str
    is_shuffled_apart: bool
    is_persisted_apart: bool

    @classmethod
    def of(cls, X: Any, history: History, other: Any, name: str) -> "Pairing":
        own = History.of(other)
        pairing = cls(
            name,
            own.shuffles != history.shuffles,
            is_dask(other) and own.persisted != history.persisted,
        )
        has_indexes = has_index(X) and has_index(other)
        if is_dask(X) != is_dask(other):
            lazy, eager = (history, other) if is_dask(X) else (own, X)
            if (lazy.shuffles or lazy.was_sorted) and not has_indexes:
                raise pairing._refusal(f"{_ONE_IS_LAZY}, and arrays have no index")
            if lazy.shuffles and not _names_its_rows(eager.index):
                raise pairing._refusal(
                    f"{_ONE_IS_LAZY}, and the index names no row for sure"
                )
        elif pairing.is_shuffled_apart and not has_indexes:
            raise pairing._refusal(
                "they were shuffled separately, and arrays have no index"
            )
        return pairing

    def check(self, X: Any, other: Any) -> None:
        """Raise unless a partition of X and these rows belong together."""
        if not (has_index(X) and has_index(other)) or X.index is other.index:
            return
        index, own = X.index, other.index
        is_apart = self.is_shuffled_apart or self.is_persisted_apart
        if not index.equals(own):
            # Files that are read one by one each count their rows from 0.
            is_in_order = index.is_monotonic_increasing and own.is_monotonic_increasing
            if self.is_shuffled_apart or not is_in_order:
                raise self._refusal("their indexes differ")
        elif is_apart and index.is_monotonic_increasing and not index.is_unique:
            raise self._refusal(
                "they were computed separately, and their index has repeats"
            )
        elif (
            self.is_shuffled_apart
            and type(index).__name__ == "RangeIndex"
            and not index.name
        ):
            raise self._refusal("they were shuffled separately, and lost their index")
        if is_apart and index.names != own.names:
            raise self._refusal("their indexes have different names")

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"The rows of X and {self.name} may be in different orders: {cause}. "
            + _ADVICE
        )


def _names_its_rows(index: Any) -> bool:
    """Rising numbers with no name may have been given to the rows after a shuffle."""
    is_count = (
        index.dtype.kind in "iu" and not index.name and index.is_monotonic_increasing
    )
    return bool(index.is_unique and not is_count)


def computed_beside(X: Any, data: Any, name: str) -> Any:
    """Return data that goes with the rows of X by position, in memory."""
    if data is None or np.isscalar(data):
        return data
    if not (is_dask(X) or is_dask(data)):
        warn_if_reordered(X, data, name)
        return data
    history = History.of(X)
    pairing = Pairing.of(X, history, data, name)
    if history.shuffles:  # X is computed at another time, and its index is not seen
        raise pairing._refusal("Dask may reorder X, and they are computed separately")
    data = data.compute() if is_dask(data) else data
    if has_index(X) and not is_dask(X) and len(data) == len(X):
        pairing.check(X, data)
    return data


def is_reordered(X: Any, data: Any) -> bool:
    """Whether two pandas objects have the same labels in different orders."""
    if any(is_dask(each) or not has_index(each) for each in (X, data)):
        return False
    index, own = X.index, data.index
    if len(index) != len(own) or index.equals(own) or index.nlevels != own.nlevels:
        return False
    return bool(index.isin(own).all() and own.isin(index).all())


def warn_if_reordered(X: Any, data: Any, name: str) -> None:
    if is_reordered(X, data):
        warnings.warn(
            f"The index of {name} is that of X in another order. Their rows are paired "
            "by position, as in scikit-learn. To pair them by label, pass "
            f"{name}.loc[X.index].",
            stacklevel=2,
        )
