from typing import final

from scaler.frame import Planes

_Shapes = tuple[tuple[int, int], ...]

def backends() -> dict[str, int]:
    """The vector width in bytes of each backend that this CPU runs, fastest first."""

@final
class Program:
    def __new__(
        cls,
        backend: str,
        source: _Shapes,
        output: _Shapes,
        stages: tuple[dict[str, object], ...],
        /,
    ) -> Program: ...
    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool: ...
