"""Checks of scalar arguments, shared by the estimators and the functions."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._rows.matrix import Array
from .._sketch.settings import Sampling


def real(name: str, value: Any, low: float, high: float, ends: str = "[]") -> float:
    """Return a number in the interval whose brackets are `ends`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        at_end = (number == low and ends[0] == "[") or (number == high and ends[1] == "]")
        if low < number < high or at_end:
            return number
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise ValueError(f"{name} must be a number in {interval}, got {value!r}.")


def integer(name: str, value: Any, least: int = 1) -> int:
    if (
        isinstance(value, Integral)
        and not isinstance(value, bool)
        and int(value) >= least
    ):
        return int(value)
    raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")


def size(name: str, value: Any) -> int | None:
    """Return a positive size, or None for ``"auto"``."""
    if isinstance(value, str) and value == "auto":
        return None
    return integer(f'{name}, unless it is "auto",', value)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    if np.isscalar(value) and value in options:
        return value
    raise ValueError(f"{name} must be one of {options}, got {value!r}.")


def flag(name: str, value: Any) -> bool:
    return bool(choice(name, value, (True, False)))


def accuracy(name: str, value: Any, high: float = 1.0) -> float:
    """Return a positive tolerance. Tiny ones all mean every row, and would overflow."""
    return max(real(name, value, 0, high, "()"), 1e-30)


def penalties(name: str, value: Any) -> Array:
    """Return a copy of a non-empty list of finite numbers that are not negative."""
    array = np.asarray(value if np.ndim(value) == 1 else ())
    if (
        array.dtype.kind in "iuf"
        and len(array)
        and np.isfinite(array).all()
        and array.min() >= 0
    ):
        return array.astype(np.float64)
    raise ValueError(
        f"{name} must be a 1-D list of finite, non-negative numbers, got {value!r}."
    )


def alpha(value: Any) -> Array | float:
    """Return one penalty, or one for each column."""
    if np.iterable(value) and not isinstance(value, str):
        return penalties("alpha, unless it is one number,", value)
    return real("alpha", value, 0, np.inf, "[)")


def norm_order(p: Any) -> float:
    return real("p", p, 1, 2)


def jobs(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, Integral) and n_jobs != 0:
        return int(n_jobs)
    raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")


def verbosity(verbose: Any) -> int:
    return int(verbose) if isinstance(verbose, bool) else integer("verbose", verbose, 0)


def optional(module: str, purpose: str) -> Any:
    """Import a library that only one method needs."""
    try:
        return import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {name}: run pip install {name}.") from error


class _Reused(threading.local):
    """Each thread's generator. Making one would take a tenth of a small fit's time."""

    def __init__(self) -> None:
        self.generator = np.random.RandomState(0)


_REUSED = _Reused()


def seed(random_state: Any) -> int:
    """Draw the seed of every stream. NumPy has frozen `RandomState`'s output."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63 - 1))
    try:
        if isinstance(random_state, Integral):
            generator = _REUSED.generator
            generator.seed(int(random_state))
        else:
            generator = check_random_state(random_state)
    except ValueError as error:
        raise ValueError(f"random_state is not valid: {error}") from error
    return int(generator.randint(2**63 - 1, dtype=np.int64))


def sampling(p: Any, conditioning: Any, n_rounds: Any, random_state: Any) -> Sampling:
    return Sampling(
        norm_order(p),
        choice("conditioning", conditioning, ("qr", "rounding")),
        choice("n_rounds", n_rounds, (1, 2)),
        seed(random_state),
    )


@contextmanager
def unchanged_on_failure(estimator: Any) -> Iterator[None]:
    """Put back the estimator's attributes if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        # scikit-learn needs its own note of the callbacks that it must tear down.
        own = {k: v for k, v in vars(estimator).items() if k.startswith("_skl_callbacks")}
        vars(estimator).clear()
        vars(estimator).update(before | own)
        raise
