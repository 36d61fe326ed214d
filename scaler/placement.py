"""Where a picture, or a box of it, lands in a model's input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from scaler import checks
from scaler.formats import Size
from scaler.geometry import MAX_SIDE, Geometry, Rect, centered, checked_size
from scaler.plan.lattices import MAX_SPAN, Extent, Extents

Box = Sequence[float]  # left, top, right, bottom
Fit = Literal["stretch", "contain", "cover"]  # every row of a batch has the same size
Original = Literal["ultralytics", "torchvision", "transformers"]

_PARTS = 256  # of a pixel, to which a box's edges are rounded
_WIDEST_REACH = 3  # of any filter, in the larger of the source's and the output's samples


class Placement(NamedTuple):
    source: Extents
    output: Extents

    def geometry(self, source_size: Size, size: Size) -> Geometry:
        (x, width), (y, height) = map(_seen, self.source, self.output)
        across, down = self.output
        crop = Rect._make(int(n) if n.is_integer() else n for n in (x, y, width, height))
        content = Rect(across.first, down.first, across.length, down.length)
        return Geometry(source_size, size, crop, content)


@dataclass
class Fitting:
    """The picture is scaled and centred. What overhangs `size` is cut off, and the rest padded."""

    size: Size
    fit: Fit
    shortest_edge: int | None
    scaled_size: Size | None
    round_like: Original | None

    def __post_init__(self) -> None:
        self.size = checked_size("size", self.size)
        checks.one_of("fit", self.fit, get_args(Fit))
        if self.round_like is not None:
            checks.one_of("round_like", self.round_like, get_args(Original))
        given = ["fit"] if self.fit != "stretch" else []
        if self.shortest_edge is not None:
            self.shortest_edge = checks.integer("shortest_edge", self.shortest_edge, 1, MAX_SIDE)
            given.append("shortest_edge")
        if self.scaled_size is not None:
            self.scaled_size = checked_size("scaled_size", self.scaled_size)
            given.append("scaled_size")
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")

    def place(self, source_size: Size, box: Box | None) -> Placement:
        region, unit = (Rect(0, 0, *source_size), 1) if box is None else _clipped(box, source_size)
        if self.fit == "cover":
            region = centered(region, self.size, (1, 1))
        x, y, width, height = region
        across, down = map(self._written, self._scaled(width, height), self.size)
        source = _read(x, width, unit, across), _read(y, height, unit, down)
        return Placement(source, (across, down))

    def _scaled(self, width: int, height: int) -> Size:
        if edge := self.shortest_edge:
            short = min(width, height)
            if edge * max(width, height) // short > MAX_SPAN:
                raise ValueError(f"a picture or box is too thin for a shorter side of {edge}")
            return edge * width // short, edge * height // short
        if self.fit != "contain":
            return self.scaled_size or self.size
        if self.round_like == "ultralytics":  # in floats, whose errors decide some ties
            ratio = min(self.size[0] / width, self.size[1] / height)
            return max(round(width * ratio), 1), max(round(height * ratio), 1)
        return centered(Rect(0, 0, *self.size), (width, height), (1, 1))[2:]

    def _written(self, scaled: int, room: int) -> Extent:
        if scaled <= room:
            start = (room - scaled) // 2
            return Extent(start, scaled, start, scaled)
        cut = (scaled - room) / 2
        return Extent(
            0, room, -(round(cut) if self.round_like == "torchvision" else int(cut)), scaled
        )


def _clipped(box: Box, size: Size) -> tuple[Rect, int]:
    """The part of the box that lies in the picture, counted in so many parts of a pixel."""
    if not all(map(math.isfinite, box)):
        raise ValueError(f"box {list(box)} has an edge that is not finite")
    left, top, right, bottom = [
        round(min(max(edge, 0), side) * _PARTS) for edge, side in zip(box, size * 2, strict=True)
    ]
    if right <= left or bottom <= top:
        where = f"the {size[0]}x{size[1]} frame"
        raise ValueError(f"box {list(box)} is empty or outside {where}; give (x0, y0, x1, y1)")
    step = 1 if (left | top | right | bottom) % _PARTS else _PARTS
    rect = Rect(left // step, top // step, (right - left) // step, (bottom - top) // step)
    return rect, _PARTS // step


def _read(origin: int, span: int, unit: int, written: Extent) -> Extent:
    first, end = origin // unit, -(-(origin + span) // unit)
    if written.length < written.span:  # leave out the pixels that feed only what is cut off
        start, length = _seen(Extent(first, end - first, origin, span, unit), written)
        margin = (_WIDEST_REACH + 1) * max(length / written.length, 2)
        first, end = max(first, int(start - margin)), min(end, int(start + length + margin) + 1)
    return Extent(first, end - first, origin, span, unit)


def _seen(read: Extent, written: Extent) -> tuple[float, float]:
    """The start and the length, in source pixels, of what the output shows."""
    below = written.span * read.unit
    start = read.origin * written.span + (written.first - written.origin) * read.span
    return start / below, written.length * read.span / below
