"""A kind of job: all that a plan depends on, apart from sizes and rectangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from scaler.color import Color
from scaler.formats import PixelFormat
from scaler.plan.lattices import ACROSS, DOWN, Extents, Grid, Lattice, Lattices
from scaler.plan.tables import Sampling


class Side(NamedTuple):
    """The source or the output."""

    format: PixelFormat
    color: Color  # complete
    pixels: int  # the number of its pixels' lattice; its chroma's is the next

    @property
    def pixel_grid(self) -> Grid:
        return Grid(self.pixels, self.pixels)

    def grid(self, component: str) -> Grid:
        across, down = self.format.components[component].subsampling
        return Grid(self.pixels + (across > 1), self.pixels + (down > 1))


class Tensor(NamedTuple):
    """What an output of packed bytes needs, on its way to a model."""

    is_planar: bool
    values: bytes  # for each channel and level, a number of 2 or 4 bytes. Empty keeps the levels
    formula: bytes = (
        b""  # each channel's mean and std, if the values are float32 that follow from them
    )
    has_pillow_passes: bool = False  # across first, and clipped to whole levels in between


@dataclass(frozen=True)
class Kind:
    source: Side
    output: Side
    sampling: Sampling
    premultiply: bool = False
    peak_nits: float | None = None  # if the source is HDR and is to be tone-mapped
    tensor: Tensor | None = None

    @property
    def maps_light(self) -> bool:
        """Whether it goes through linear light, to map tones or to convert primaries."""
        return bool(self.peak_nits) or self.source.color.primaries != self.output.color.primaries

    def lattices(self, source: Extents, output: Extents) -> Lattices:
        return self._axis(ACROSS, source, output), self._axis(DOWN, source, output)

    def _axis(self, axis: int, source: Extents, output: Extents) -> tuple[Lattice, ...]:
        source_is_halved, source_is_centered, is_halved, is_centered = self._chroma[axis]
        read, written = source[axis], output[axis]
        source_pixels, pixels = read.lattice(), written.lattice()
        return (
            source_pixels,
            read.lattice(2, source_is_centered) if source_is_halved else source_pixels,
            pixels,
            written.lattice(2, is_centered) if is_halved else pixels,
            pixels._replace(length=pixels.length + 1)
            if is_halved and pixels.length % 2
            else pixels,
        )

    @cached_property
    def _chroma(self) -> list[list[bool]]:
        """For each axis and side, whether its chroma is subsampled, and whether it is centred."""
        sitings = ("center",), ("center", "left")
        return [
            [
                fact
                for format, color, _ in (self.source, self.output)
                for fact in (format.subsampling[axis] > 1, color.siting in sitings[axis])
            ]
            for axis in (ACROSS, DOWN)
        ]
