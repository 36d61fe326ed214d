from typing import final

from scaler.formats import RowLayout
from scaler.frame import Plane, Planes
from scaler.plan.lattices import Lattices

def backends() -> dict[str, int]:
    """The vector width in bytes of each backend that this CPU runs, fastest first."""

def turn(backend: str, source: Plane, output: Plane, transposes: bool, /) -> None:
    """Transpose, or else mirror, pixels of any length: bytes of shape (rows, width, length)."""

@final
class Tables:
    def __new__(cls, lattices: Lattices, sampling: tuple[object, ...], /) -> Tables: ...
    def taps(self, axis: int, source: int, output: int, /) -> int: ...
    def weights(
        self, axis: int, source: int, output: int, quantization: tuple[float, ...], /
    ) -> tuple[bytes, bytes, bytes, int, bool]:
        """The first samples, the shares, the weights, their shift, and whether they are wide."""

@final
class Plan:
    def __new__(cls, backend: str, steps: tuple[dict[str, object], ...], /) -> Plan: ...
    def bind(self, tables: Tables, source: RowLayout, output: RowLayout, /) -> Program: ...

@final
class Program:
    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool: ...
    def stages(self) -> list[tuple[int, int, int]]:
        """Each one's operation, width and height."""
