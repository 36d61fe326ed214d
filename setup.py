"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import os
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("scaler/kernels")
# Without a compiler the package still installs and runs on NumPy. A strict build fails instead.
STRICT = bool(os.environ.get("SCALER_STRICT_BUILD"))
FLAGS = ["-std=c11", "-O3", "-g0", "-fvisibility=hidden", "-fno-wrapv", "-fno-trapping-math"]
FLAGS += ["-ffp-contract=off"]  # a fused multiply and add would round differently from NumPy
# Free-threaded Python has no stable ABI, so its build serves that version alone.
IS_ABI3 = not sysconfig.get_config_var("Py_GIL_DISABLED")
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]


class BuildSideBySide(build_ext):
    """Each instruction set's file takes many seconds, and setuptools compiles one at a time."""

    def build_extension(self, extension: Extension) -> None:
        compile = self.compiler.compile

        def compile_all(sources: list[str], **options: object) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda source: compile([source], **options)[0], sources))

        self.compiler.compile = compile_all
        super().build_extension(extension)


setup(
    cmdclass={"build_ext": BuildSideBySide},
    ext_modules=[
        Extension(
            "scaler._native",
            sources=sorted(map(str, KERNELS.rglob("*.c"))),
            depends=sorted(map(str, KERNELS.rglob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_ABI3 else [],
            extra_compile_args=FLAGS + (WARNINGS if STRICT else []),
            py_limited_api=IS_ABI3,
            optional=not STRICT,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_ABI3 else {},
)
