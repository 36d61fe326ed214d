"""Puts a region of the source in an output: scaled, centred, and then cut off or padded."""

from collections.abc import Sequence
from typing import NamedTuple

from scaler.formats import Size
from scaler.geometry import Rect
from scaler.plan.filters import MOST_SUPPORT
from scaler.plan.lattices import Extent, Extents

_PARTS = 256  # of a pixel, to which a region's edges are rounded


class Region(NamedTuple):
    """A rectangle of the source, counted in `unit` parts of a pixel."""

    rect: Rect
    unit: int = 1

    @classmethod
    def within(cls, edges: Sequence[float]) -> "Region":
        """Make one from its left, top, right and bottom. It may be empty."""
        left, top, right, bottom = [round(edge * _PARTS) for edge in edges]
        step = 1 if (left | top | right | bottom) % _PARTS else _PARTS
        rect = Rect(left // step, top // step, (right - left) // step, (bottom - top) // step)
        return cls(rect, _PARTS // step)

    @property
    def is_empty(self) -> bool:
        return min(self.rect.width, self.rect.height) <= 0

    def narrowed(self, shape: Size) -> "Region":
        """Return its largest central part that has this shape."""
        x, y, width, height = self.rect
        part = largest_within((width, height), shape)
        return Region(
            Rect(x + (width - part[0]) // 2, y + (height - part[1]) // 2, *part), self.unit
        )


class Placement(NamedTuple):
    source: Extents
    output: Extents

    @property
    def crop(self) -> Rect:
        """The part of the source that the output shows."""
        (x, width), (y, height) = map(_seen, self.source, self.output)
        return Rect._make(int(n) if n.is_integer() else n for n in (x, y, width, height))

    @property
    def content(self) -> Rect:
        across, down = self.output
        return Rect(across.first, down.first, across.length, down.length)


def place(
    region: Region, scaled: Size, size: Size, grid: Size = (1, 1), cuts_evenly: bool = False
) -> Placement:
    """Scale the region to `scaled`, in the middle of `size`.

    It starts on the chroma `grid`. With `cuts_evenly`, a cut of half a pixel rounds to even.
    """
    (x, y, width, height), unit = region
    across = _written(scaled[0], size[0], grid[0], cuts_evenly)
    down = _written(scaled[1], size[1], grid[1], cuts_evenly)
    return Placement((_read(x, width, unit, across), _read(y, height, unit, down)), (across, down))


def largest_within(room: Size, shape: Size, grid: Size = (1, 1)) -> Size:
    """Return the largest size of this shape that fits, with its edges on the chroma grid."""
    width = max(rounded(room[1] * shape[0], shape[1] * grid[0]), 1) * grid[0]
    height = max(rounded(room[0] * shape[1], shape[0] * grid[1]), 1) * grid[1]
    return min(room[0], width), min(room[1], height)


def rounded(above: int, below: int) -> int:
    """The quotient, with a half rounded up."""
    return (2 * above + below) // (2 * below)


def _written(scaled: int, room: int, pitch: int, cuts_evenly: bool) -> Extent:
    if scaled <= room:
        start = (room - scaled) // (2 * pitch) * pitch
        return Extent(start, scaled, start, scaled)
    cut = (scaled - room) / 2
    return Extent(0, room, -(round(cut) if cuts_evenly else int(cut)), scaled)


def _read(origin: int, span: int, unit: int, written: Extent) -> Extent:
    first, end = origin // unit, -(-(origin + span) // unit)
    if written.length < written.span:  # leave out the pixels that feed only what is cut off
        start, length = _seen(Extent(first, end - first, origin, span, unit), written)
        margin = (MOST_SUPPORT + 1) * max(length / written.length, 2)
        first, end = max(first, int(start - margin)), min(end, int(start + length + margin) + 1)
    return Extent(first, end - first, origin, span, unit)


def _seen(read: Extent, written: Extent) -> tuple[float, float]:
    """The start and the length, in source pixels, of what the output shows."""
    below = written.span * read.unit
    start = read.origin * written.span + (written.first - written.origin) * read.span
    return start / below, written.length * read.span / below
