"""Pickles name our classes by their public names, so private modules are free to move."""

import pkgutil
from typing import Any, SupportsIndex

from sklearn.base import BaseEstimator

_PACKAGE = __name__.partition(".")[0]


class _PublicName:
    """Stands for a class when it is called, and is loaded from a pickle as that class."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def __call__(self, *arguments: Any) -> Any:
        return self._kind(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self._kind.__name__}",)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{_PACKAGE}.")


def by_public_name(kind: type) -> Any:
    """Return what a `__reduce__` should give in place of the class."""
    return _PublicName(kind) if _is_ours(kind) else kind


class PublicEstimator(BaseEstimator):
    """An estimator that loads from any release's pickle."""

    _required_arguments: tuple[Any, ...] = ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not _is_ours(type(self)):
            return super().__reduce_ex__(protocol)
        return by_public_name(type(self)), self._required_arguments, self.__getstate__()
