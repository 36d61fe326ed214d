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
Fit = Literal["stretch", "contain", "cover"]
Original = Literal["ultralytics", "torchvision", "transformers"]


@dataclass
class Fitting:
    """The picture is scaled and centred. What overhangs its row is cut off, and the rest padded.

    Without a `size`, a row is as large as its scaled picture.
    """

    size: Size | None
    fit: Fit
    shortest_edge: int | None
    scaled_size: Size | None
    round_like: Original | None
    longest_edge: int | None = None
    multiple_of: int | None = None
    min_pixels: int | None = None
    max_pixels: int | None = None

    def __post_init__(self) -> None:
        checks.one_of("fit", self.fit, get_args(Fit))
        if self.round_like is not None:
            checks.one_of("round_like", self.round_like, get_args(Original))
        for name in ("size", "scaled_size"):
            if (size := getattr(self, name)) is not None:
                setattr(self, name, checked_size(name, size))
        for name in ("shortest_edge", "longest_edge", "multiple_of", "min_pixels", "max_pixels"):
            if (number := getattr(self, name)) is not None:
                most = MAX_SIDE ** (1 + name.endswith("pixels"))
                setattr(self, name, checks.integer(name, number, 1, most))
        ways = {
            "fit": self.fit != "stretch",
            "shortest_edge" if self.shortest_edge else "longest_edge": self._has_edges,
            "scaled_size": self.scaled_size,
            "min_pixels" if self.min_pixels else "max_pixels": self._has_area,
        }
        if len(given := [name for name, is_given in ways.items() if is_given]) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if not self.size and (
            self.fit != "stretch" or self.scaled_size or not (given or self.multiple_of)
        ):
            raise ValueError(
                "give a size, or what makes one follow the picture, such as shortest_edge"
            )
        if self.size and self.multiple_of and self.fit != "contain":
            raise ValueError("with a size, multiple_of needs fit='contain'")
        if (self.min_pixels or 0) > (self.max_pixels or math.inf):
            raise ValueError("min_pixels must not exceed max_pixels")

    @property
    def fixed_size(self) -> Size | None:
        """That of every row, unless it follows the picture."""
        return None if self.multiple_of else self.size

    def place(self, source_size: Size, box: Box | None) -> tuple[Size, Placement]:
        """Return the size of its row, and its place in that."""
        region = Region(Rect(0, 0, *source_size)) if box is None else _clipped(box, source_size)
        if self.size and self.fit == "cover":
            region = region.narrowed(self.size)
        scaled = self._scaled(*region.rect[2:], region.unit)
        row = self._row_for(scaled)
        return row, place(region, scaled, row, cuts_evenly=self.round_like == "torchvision")

    @property
    def _has_edges(self) -> bool:
        return bool(self.shortest_edge or self.longest_edge)

    @property
    def _has_area(self) -> bool:
        return bool(self.min_pixels or self.max_pixels)

    def _row_for(self, scaled: Size) -> Size:
        step = self.multiple_of
        if not step:
            return self.size or checked_size("the size that follows from the picture", scaled)
        # Of the padding up to `size`, only what is left over from whole steps stays.
        width, height = (
            own + (most - own) % step for own, most in zip(scaled, self.size or (0, 0), strict=True)
        )
        return checked_size("the size that follows from the picture", (width, height))

    def _scaled(self, width: int, height: int, unit: int) -> Size:
        if self._has_edges:
            return self._by_edges(width, height)
        if self._has_area or not self.size:
            return self._by_area(width / unit, height / unit)
        if self.fit != "contain":
            return self.scaled_size or self.size
        if self.round_like == "ultralytics":  # in floats, whose errors decide some ties
            ratio = min(self.size[0] / width, self.size[1] / height)
            return max(round(width * ratio), 1), max(round(height * ratio), 1)
        return largest_within(self.size, (width, height))

    def _by_edges(self, width: int, height: int) -> Size:
        short, long = sorted((width, height))
        edge, most = self.shortest_edge, self.longest_edge
        if edge and not (most and long / short * edge > most):
            if edge * long // short > MAX_SPAN:
                raise ValueError(f"a picture or box is too thin for a shorter side of {edge}")
            sides = edge, edge * long // short
        else:
            assert most
            exact = most * short / long
            sides = max(round(exact), 1), most
            if self.round_like == "transformers":  # which may fall a pixel short, or not scale
                sides = (
                    (short, long) if sides[0] == short else (sides[0], int(exact * long / short))
                )
        return sides if width <= height else sides[::-1]

    def _by_area(self, width: float, height: float) -> Size:
        """Stretch it to the nearest whole steps, and keep its shape if it has to grow or shrink."""
        step, sides = self.multiple_of or 1, (width, height)
        steps = [round(side / step) for side in sides]
        area = math.prod(steps) * step**2
        if self.max_pixels and area > self.max_pixels:
            factor = math.sqrt(width * height / self.max_pixels)
            steps = [math.floor(side / factor / step) for side in sides]
        elif self.min_pixels and area < self.min_pixels:
            factor = math.sqrt(self.min_pixels / (width * height))
            steps = [math.ceil(side * factor / step) for side in sides]
        return max(steps[0], 1) * step, max(steps[1], 1) * step


def is_empty(box: Box, size: Size) -> bool:
    """Tell whether its edges are in order, but it has no part in the picture."""
    left, top, right, bottom = box
    return left <= right and top <= bottom and _within(box, size).is_empty


def _clipped(box: Box, size: Size) -> Region:
    if (region := _within(box, size)).is_empty:
        where = f"the {size[0]}x{size[1]} frame"
        raise ValueError(f"box {list(box)} is empty or outside {where}; give (x0, y0, x1, y1)")
    return region


def _within(box: Box, size: Size) -> Region:
    """Return the part of the box that lies in the picture."""
    if not all(map(math.isfinite, box)):
        raise ValueError(f"box {list(box)} has an edge that is not finite")
    return Region.within(
        [min(max(edge, 0), side) for edge, side in zip(box, size * 2, strict=True)]
    )
