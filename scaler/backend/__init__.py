"""Chooses what runs a plan: the C kernels for one instruction set, or NumPy."""

import os
import warnings
from collections.abc import Sequence
from typing import Protocol

from scaler.backend.reference import ReferenceProgram
from scaler.frame import Planes
from scaler.plan.stages import Write

try:
    from scaler.backend import native
except ImportError as error:
    _NATIVE: tuple[str, ...] = ()
    _WHY_NOT = str(error)
else:
    _NATIVE = tuple(native.VECTOR_BYTES)

RowLayout = tuple[tuple[int, int], ...]


class SlowBackendWarning(RuntimeWarning):
    """The C kernels are missing, so NumPy does their work."""


class Program(Protocol):
    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool:
        """Write one of `bands` bands of rows.

        Returns False, with nothing written, if a plane has the wrong shape, or an output is
        read-only or might overlap another plane. `known_apart` rules overlap out.
        """


def backends() -> list[str]:
    """The backends that this CPU runs, fastest first."""
    return [*_NATIVE, "numpy"]


def choose_backend(name: str | None) -> str:
    origin = "backend" if name else "SCALER_BACKEND"
    if name := name or os.environ.get("SCALER_BACKEND"):
        if name not in backends():
            raise ValueError(f"{origin} is {name!r}, but this machine has {', '.join(backends())}")
        return name
    if not _NATIVE:
        warnings.warn(
            f"the C kernels are missing ({_WHY_NOT}), so scaling takes the slow NumPy path; "
            "install a C compiler and Python's headers, then reinstall scaler-pipe",
            SlowBackendWarning,
            stacklevel=3,
        )
    return backends()[0]


def compile_plan(
    backend: str, writes: Sequence[Write], source: RowLayout, output: RowLayout
) -> Program:
    if backend == "numpy":
        return ReferenceProgram(writes)
    return native.compile_plan(backend, writes, source, output)
