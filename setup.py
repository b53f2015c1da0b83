"""Build the compiled kernels if there is a C compiler. The rest is in pyproject.toml."""

import runpy
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_lpsketch/_kernels")
STAMP = runpy.run_path(str(KERNELS / "stamp.py"))
# No fast-math: NaN must propagate, and compensated sums must not be reordered or fused.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# The second module is imported only after the first has found these instructions.
INSTRUCTIONS = {"_baseline": [], "_avx2": ["-mavx2", "-mfma"]}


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


extensions = cythonize(
    [
        Extension(
            f"sklearn_lpsketch._kernels.{name}",
            [str(KERNELS / f"{name}.pyx")],
            include_dirs=[str(KERNELS)],
            depends=[str(path) for path in STAMP["source_files"](KERNELS)],
            define_macros=[("SOURCE_STAMP", f"{STAMP['source_stamp'](KERNELS)}LL")],
        )
        for name in INSTRUCTIONS
    ],
    build_dir="build",
    compiler_directives={
        "language_level": 3,
        "boundscheck": False,
        "wraparound": False,
        "cdivision": True,
    },
)
for each in extensions:
    each.optional = True

setup(ext_modules=extensions, cmdclass={"build_ext": BuildKernels})
