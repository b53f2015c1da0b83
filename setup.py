"""Build the compiled kernels if there is a C compiler. The rest is in pyproject.toml."""

import hashlib
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

KERNELS = Path("sklearn_lpsketch/_kernels")
STAMP = runpy.run_path(str(KERNELS / "stamp.py"))
DIRECTIVES = "language_level=3,boundscheck=False,wraparound=False,cdivision=True"
# No fast-math: NaN must propagate, and compensated sums must not be reordered or fused.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# The second module is imported only after the first has found these instructions.
INSTRUCTIONS = {"_baseline": [], "_avx2": ["-mavx2", "-mfma"]}
# pip builds in a new folder each time. A copy here spares the next install the work.
KEPT = Path("build/kernels")


def kept_copy(extension: Extension, file_name: str) -> Path:
    """Return a path that changes with the source, the settings and the tools."""
    settings = [
        extension.define_macros,
        extension.extra_compile_args,
        DIRECTIVES,
        sysconfig.get_platform(),
        [version(tool) for tool in ("Cython", "scipy")],
        [
            os.environ.get(name)
            for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "ARCHFLAGS")
        ],
    ]
    return KEPT / hashlib.sha256(repr(settings).encode()).hexdigest()[:16] / file_name


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        is_msvc = self.compiler.compiler_type == "msvc"
        if is_msvc or not sysconfig.get_platform().endswith("x86_64"):
            self.extensions = self.extensions[:1]
        for extension in self.extensions:
            instructions = INSTRUCTIONS[extension.name.rpartition(".")[2]]
            extension.extra_compile_args = [] if is_msvc else FLAGS + instructions
        self.parallel = 2
        super().build_extensions()
        if Path(self.get_ext_fullpath(self.extensions[0].name)).exists():
            print("sklearn_lpsketch: the compiled kernels were built.")
        else:
            self.warn(
                "sklearn_lpsketch: the compiled kernels could not be built. The slower "
                "NumPy kernels will be used, with the same results."
            )

    def build_extension(self, extension: Extension) -> None:
        target = Path(self.get_ext_fullpath(extension.name))
        kept = kept_copy(extension, target.name)
        for path in (target, kept):
            path.parent.mkdir(parents=True, exist_ok=True)
        if kept.exists() and not self.force:
            shutil.copy(kept, target)
            return
        # Cython gets a process of its own, so that both modules are made at once.
        pyx, c = extension.sources[0], str(kept.parent / "kernels.c")
        if subprocess.call(
            [sys.executable, "-m", "cython", "-X", DIRECTIVES, pyx, "-o", c]
        ):
            raise CompileError(f"Cython could not translate {pyx}.")
        extension.sources = [c]
        super().build_extension(extension)
        os.remove(c)
        os.replace(shutil.copy(target, kept.with_suffix(".part")), kept)
        extension.sources = [pyx]


setup(
    ext_modules=[
        Extension(
            f"sklearn_lpsketch._kernels.{name}",
            [str(KERNELS / f"{name}.pyx")],
            include_dirs=[str(KERNELS)],
            define_macros=[("SOURCE_STAMP", f"{STAMP['source_stamp'](KERNELS)}LL")],
            optional=True,
        )
        for name in INSTRUCTIONS
    ],
    cmdclass={"build_ext": BuildKernels},
)
