"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import os
from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("scaler/kernels")
# Without a compiler the package still installs and runs on NumPy. A strict build fails instead.
STRICT = bool(os.environ.get("SCALER_STRICT_BUILD"))
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]

setup(
    ext_modules=[
        Extension(
            "scaler._native",
            sources=sorted(map(str, KERNELS.rglob("*.c"))),
            depends=sorted(map(str, KERNELS.rglob("*.h"))),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-std=c11", "-O3", "-g0", "-fvisibility=hidden", "-fno-wrapv"]
            + (WARNINGS if STRICT else []),
            py_limited_api=True,
            optional=not STRICT,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
