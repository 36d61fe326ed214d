"""A kind of job: all that a plan depends on, apart from sizes and rectangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from scaler.color import Color
from scaler.formats import PixelFormat, Size
from scaler.plan.lattices import ACROSS, DOWN, Extent, Extents, Grid, Lattice, Lattices
from scaler.plan.tables import Sampling
from scaler.turn import UPRIGHT, Turn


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
    """Its formats are those of the planes that a program gets, whichever way up those lie."""

    source: Side
    output: Side
    sampling: Sampling
    premultiply: bool = False
    peak_nits: float | None = None  # if the source is HDR and is to be tone-mapped
    tensor: Tensor | None = None
    linear: bool = False
    dithers: bool = False
    turn: Turn = UPRIGHT
    is_turned_last: bool = False  # the program sees the picture as it is stored

    @property
    def keeps_alpha(self) -> bool:
        return self.source.format.has_alpha and self.output.format.has_alpha

    @property
    def maps_light(self) -> bool:
        """Whether it goes through linear light, to map tones or to convert primaries."""
        return bool(self.peak_nits) or self.source.color.primaries != self.output.color.primaries

    def lattices(self, source: Extents, output: Extents, source_size: Size = (0, 0)) -> Lattices:
        """All three are of the turned picture. Only a turn makes `source_size` matter."""
        across = self._axis(ACROSS, source[ACROSS], output[ACROSS], source_size[ACROSS])
        down = self._axis(DOWN, source[DOWN], output[DOWN], source_size[DOWN])
        return (down, across) if self._is_sideways else (across, down)

    @property
    def _is_sideways(self) -> bool:
        return self.is_turned_last and self.turn.transposes

    def _axis(self, axis: int, read: Extent, written: Extent, side: int) -> tuple[Lattice, ...]:
        source_is_halved, source_site, is_halved, site = self._chroma[axis]
        is_mirrored = self.turn.mirrors[axis]
        source_pixels = source_chroma = read.lattice()
        if source_is_halved:  # the last sample of an odd side covers one pixel, and now comes first
            covering = read.moved(1) if is_mirrored and side % 2 else read
            source_chroma = covering.lattice(2, source_site)
        if is_mirrored and self.is_turned_last:
            source_pixels = _from_far_end(source_pixels, side)
            source_chroma = _from_far_end(source_chroma, -(-side // (1 + source_is_halved)))
        pixels = written.lattice()
        return (
            source_pixels,
            source_chroma,
            pixels,
            written.lattice(2, site) if is_halved else pixels,
            pixels._replace(length=pixels.length + 1)
            if is_halved and pixels.length % 2
            else pixels,
        )

    @cached_property
    def _chroma(self) -> list[tuple[bool, int, bool, int]]:
        """For each turned axis and each side: whether its chroma is halved, and its site."""
        centered, found = (("center",), ("center", "left")), []
        for axis in (ACROSS, DOWN):
            source_site = int(self.source.color.siting in centered[axis ^ self.turn.transposes])
            # With `nearest` a sample stays with the pixels that it covers.
            if self.turn.mirrors[axis] and self.sampling.filter != "nearest":
                source_site = 2 - source_site
            source_is_halved, is_halved = (
                side.format.subsampling[axis ^ self._is_sideways] > 1
                for side in (self.source, self.output)
            )
            site = int(self.output.color.siting in centered[axis])
            found.append((source_is_halved, source_site, is_halved, site))
        return found


def _from_far_end(lattice: Lattice, samples: int) -> Lattice:
    return lattice._replace(start=samples - lattice.start - lattice.length)
