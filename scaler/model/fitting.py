"""How large a picture, or a box of it, is in a model's input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from scaler import checks
from scaler.formats import Size
from scaler.geometry import MAX_SIDE, Rect, checked_size
from scaler.placement import Placement, Region, largest_within, place
from scaler.plan.lattices import MAX_SPAN

Box = Sequence[float]  # left, top, right, bottom
Fit = Literal["stretch", "contain", "cover"]  # every row of a batch has the same size
Original = Literal["ultralytics", "torchvision", "transformers"]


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
        region = Region(Rect(0, 0, *source_size)) if box is None else _clipped(box, source_size)
        if self.fit == "cover":
            region = region.narrowed(self.size)
        scaled = self._scaled(*region.rect[2:])
        return place(region, scaled, self.size, cuts_evenly=self.round_like == "torchvision")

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
        return largest_within(self.size, (width, height))


def _clipped(box: Box, size: Size) -> Region:
    """Return the part of the box that lies in the picture."""
    if not all(map(math.isfinite, box)):
        raise ValueError(f"box {list(box)} has an edge that is not finite")
    region = Region.within(
        [min(max(edge, 0), side) for edge, side in zip(box, size * 2, strict=True)]
    )
    if region.is_empty:
        where = f"the {size[0]}x{size[1]} frame"
        raise ValueError(f"box {list(box)} is empty or outside {where}; give (x0, y0, x1, y1)")
    return region
