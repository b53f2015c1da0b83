"""Pickles name our classes by their public names, so private modules are free to move."""

import inspect
import pkgutil
import sys
from collections.abc import Callable
from typing import Any, SupportsIndex

from sklearn.base import BaseEstimator

from .._version import FORMAT, __version__

_PACKAGE = __name__.partition(".")[0]
_STAMP = "_stored_by"
_OLD_MODULES = (
    "coreset", "drop_in", "embeddings", "lp_regressor", "path", "pinball", "quantile_cv",
    "quantile_regressor", "sampler", "summarize", "summary", "wald",
)  # fmt: skip


class PublicName:
    """Stands for a class or function, and is loaded from a pickle by its public name."""

    def __init__(self, name: str, target: Callable[..., Any]) -> None:
        self._name, self._target = name, target

    def __call__(self, *arguments: Any) -> Any:
        return self._target(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self._name}",)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(f"{_PACKAGE}.")


def by_public_name(kind: type) -> Any:
    """Return what a `__reduce__` should give in place of the class."""
    return PublicName(kind.__name__, kind) if _is_ours(kind) else kind


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of an object's state that records what stored it."""
    return {**state, _STAMP: {"version": __version__, "format": FORMAT}}


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state without that record. Refuse a format that is yet to come."""
    stamp = state.get(_STAMP, {"format": 1})
    if stamp["format"] > FORMAT:
        raise ValueError(
            f"This was stored by {_PACKAGE} {stamp['version']}, in a format that "
            f"{__version__} cannot read. Upgrade {_PACKAGE}."
        )
    return {name: value for name, value in state.items() if name != _STAMP}


class PublicEstimator(BaseEstimator):
    """An estimator that loads from any release's pickle."""

    _required_arguments: tuple[Any, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An argument that is newer than the pickle gets its default.
        arguments = inspect.signature(type(self)).parameters.values()
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        super().__setstate__(defaults | unstamped(state))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not _is_ours(type(self)):
            return super().__reduce_ex__(protocol)
        return by_public_name(type(self)), self._required_arguments, self.__getstate__()


def keep_old_module_names() -> None:
    """Let pickles find a function or class by the module that defined it in format 2.

    A stored search names its scorer in that way.
    """
    for name in _OLD_MODULES:
        sys.modules[f"{_PACKAGE}._api.{name}"] = sys.modules[_PACKAGE]
