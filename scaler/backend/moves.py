"""Programs that need no plan: they turn planes, or change the type of their samples."""

import numpy as np

from scaler.backend import Program, turn_pixels
from scaler.frame import Plane, Planes
from scaler.turn import Turn


class Turning:
    def __init__(self, turn: Turn, backend: str) -> None:
        self._turn, self._backend = turn, backend

    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool:
        transposes, (mirrors_x, mirrors_y) = self._turn
        for plane, target in zip(map(as_bytes, source), map(as_bytes, output), strict=True):
            rows = _band(len(target), band, bands)
            # Rows are reversed for nothing, by their stride.
            target = target[:: -1 if mirrors_y else 1][rows]
            if transposes:
                turn_pixels(self._backend, plane[:: -1 if mirrors_x else 1, rows], target, True)
            elif mirrors_x:
                turn_pixels(self._backend, plane[rows], target, False)
            else:
                target[...] = plane[rows]
        return True


class Casting:
    """Changes the type of one plane. Integers get the nearest value that they can hold."""

    def __init__(self, gain: float = 1) -> None:
        self._gain = np.float32(gain)

    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool:
        rows = _band(len(output[0]), band, bands)
        samples, target = source[0][rows], output[0][rows]
        if self._gain != 1:
            samples = samples * self._gain
        if samples.dtype.kind == "f" and target.dtype.kind != "f":
            limits = np.iinfo(target.dtype)
            samples = np.rint(samples).clip(limits.min, limits.max)
        with np.errstate(over="ignore", invalid="ignore"):
            target[...] = samples
        return True


class OnBytes:
    """Lets a program for bytes move the samples of one plane, whatever their type."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def run(
        self,
        source: Planes,
        output: Planes,
        known_apart: bool = False,
        band: int = 0,
        bands: int = 1,
        /,
    ) -> bool:
        planes = (as_bytes(source[0]),), (as_bytes(output[0]),)
        return self._program.run(*planes, known_apart, band, bands)


def as_bytes(plane: Plane) -> Plane:
    """View a plane as (rows, width, the bytes of a pixel)."""
    return (plane if plane.ndim == 3 else plane[..., None]).view(np.uint8)


def _band(rows: int, band: int, bands: int) -> slice:
    return slice(rows * band // bands, rows * (band + 1) // bands)
