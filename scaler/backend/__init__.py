"""Chooses what runs a plan: the C kernels for one instruction set, or NumPy."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from scaler.backend.reference import ReferencePlan
from scaler.formats import RowLayout
from scaler.frame import Plane, Planes
from scaler.plan.lattices import Lattices
from scaler.plan.stages import Write
from scaler.plan.tables import Sampling, Tables

try:
    import scaler._native as _native  # `from` would blame a circular import if it is missing
    from scaler.backend import native
except ImportError as error:
    _NATIVE: tuple[str, ...] = ()
    _WHY_NOT = str(error)
else:
    _NATIVE = tuple(native.VECTOR_BYTES)


class SlowBackendWarning(RuntimeWarning):
    """Warns that the C kernels were not built, so that scaling takes the slow NumPy path."""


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


class Plan(Protocol):
    def bind(self, tables: Any, source: RowLayout, output: RowLayout, /) -> Program:
        """With the tables of one geometry, from the same backend."""


class Backend(NamedTuple):
    tables: Callable[[Lattices], Any]  # which have `taps`, as plan/tables.py defines it
    compile: Callable[[Sequence[Write]], Plan]


def backends() -> list[str]:
    """Return the names of the backends that this machine can run, fastest first."""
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


def load_backend(name: str, sampling: Sampling) -> Backend:
    if name == "numpy":
        return Backend(lambda lattices: Tables(lattices, sampling), ReferencePlan)
    codes, has_vectors = native.sampling_codes(sampling), native.VECTOR_BYTES[name] > 0
    return Backend(
        lambda lattices: _native.Tables(lattices, codes),
        lambda writes: _native.Plan(name, native.describe(writes, has_vectors)),
    )


def turn_pixels(backend: str, source: Plane, output: Plane, transposes: bool) -> None:
    """Transpose a plane, or else mirror it. Both have shape (rows, width, the bytes of a pixel)."""
    if backend == "numpy":
        output[...] = source.swapaxes(0, 1) if transposes else source[:, ::-1]
    elif output.size:
        _native.turn(backend, source, output, transposes)
