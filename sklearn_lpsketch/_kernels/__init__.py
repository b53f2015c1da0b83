"""The inner loops: compiled where that was possible, and otherwise in NumPy.

The ``.py`` files define what the ``.pxi`` files compute. Setting
SKLEARN_LPSKETCH_KERNELS to "numpy", "baseline" or "avx2" insists on one version.
"""

import os
import warnings
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from . import reference
from .stamp import source_stamp

VARIABLE = "SKLEARN_LPSKETCH_KERNELS"


def _load(name: str) -> ModuleType:
    """Import a compiled version, unless a failed build left one of an older source."""
    module = import_module(f".{name}", __name__)
    stamp = source_stamp(Path(__file__).parent)
    if stamp not in (None, getattr(module, "STAMP", 0)):
        warnings.warn(
            f"The compiled kernels in {module.__file__} were built from another source, "
            "so slower ones are used. Install the package again, and read the compiler's "
            "messages with pip install -v.",
            stacklevel=2,
        )
        raise ImportError(name)
    return module


def available() -> dict[str, ModuleType]:
    """Return the versions that can run here, the fastest last."""
    versions: dict[str, ModuleType] = {"numpy": reference}
    try:
        versions["baseline"] = _load("_baseline")
        if versions["baseline"].can_run_avx2():
            versions["avx2"] = _load("_avx2")
    except ImportError:
        pass
    return versions


def _choose() -> tuple[str, ModuleType]:
    versions = available()
    name = os.environ.get(VARIABLE) or list(versions)[-1]
    if name not in versions:
        raise ImportError(
            f"{VARIABLE} is {name!r}, but only {', '.join(versions)} can run here."
        )
    return name, versions[name]


NAME, _chosen = _choose()
DESCRIPTION = {
    "numpy": "NumPy kernels, which are slower than the compiled ones",
    "baseline": "compiled kernels",
    "avx2": "compiled kernels with AVX2",
}[NAME]
if TYPE_CHECKING:
    from . import reference as kernels
else:
    kernels = _chosen

__all__ = ["DESCRIPTION", "NAME", "available", "kernels"]
