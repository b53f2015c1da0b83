"""Make sure that Dask's X is paired with the right rows of y and of the weights.

A merge, `set_index`, `sort_values` or `shuffle` puts a partition's rows in an order that
depends on which tasks finish first. Two arguments agree only if they share that work.
"""

from dataclasses import dataclass
from typing import Any

from .kinds import is_dask

# Dask's expression classes that reorder rows, and the one that holds persisted results.
_SHUFFLES, _PERSISTED = {"ShuffleBase", "BaseSetIndexSortValues", "Merge"}, "FromGraph"
# How such work is named in the graph of an array that was made from a DataFrame.
_SHUFFLE_TASKS = ("diskshuffle", "shuffle-transfer", "hash-join")
_ADVICE = (
    "Keep them in one DataFrame, persist that if you wish, and select X and y from it "
    "only in the call, as in fit(frame[columns], frame['y'])."
)


@dataclass(frozen=True)
class History:
    """The names of the shuffles and persisted results that some data comes from."""

    shuffles: frozenset[str] = frozenset()
    persisted: frozenset[str] = frozenset()

    @classmethod
    def of(cls, data: Any) -> "History":
        if not is_dask(data):
            return cls()
        if hasattr(data, "numblocks"):
            names = {
                key[0] if isinstance(key, tuple) else key for key in data.__dask_graph__()
            }
            return cls(
                frozenset(n for n in names if any(t in str(n) for t in _SHUFFLE_TASKS))
            )
        kinds = {
            node._name: {kind.__name__ for kind in type(node).__mro__}
            for node in data.expr.walk()
        }
        return cls(
            frozenset(name for name, own in kinds.items() if own & _SHUFFLES),
            frozenset(name for name, own in kinds.items() if _PERSISTED in own),
        )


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
        has_indexes = _has_index(X) and _has_index(other)
        if pairing.is_shuffled_apart and is_dask(other) and not has_indexes:
            raise pairing._refusal(
                "they were shuffled separately, and arrays have no index"
            )
        return pairing

    def check(self, X: Any, other: Any) -> None:
        """Raise unless a partition of X and these rows belong together."""
        if not (_has_index(X) and _has_index(other)) or X.index is other.index:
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


def _has_index(data: Any) -> bool:
    return hasattr(type(data), "loc")
