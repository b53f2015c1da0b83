"""The inner loops: compiled where that was possible, and otherwise in NumPy.

Each ``.pxi`` file stands beside the ``.py`` file that defines what it computes. Setting
SKLEARN_LPSKETCH_KERNELS to "numpy", "baseline" or "avx2" insists on one version.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from . import reference

VARIABLE = "SKLEARN_LPSKETCH_KERNELS"


def available() -> dict[str, ModuleType]:
    """Return the versions that can run here, the fastest last."""
    versions: dict[str, ModuleType] = {"numpy": reference}
    try:
        versions["baseline"] = import_module("._baseline", __name__)
        if versions["baseline"].can_run_avx2():
            versions["avx2"] = import_module("._avx2", __name__)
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
