"""Which part of the source lands on which part of the output."""

from fractions import Fraction
from typing import Any, Literal, NamedTuple

from scaler import checks
from scaler.formats import Size
from scaler.turn import Flip, Turn

MAX_SIDE = 16384

Align = Literal["center", "origin", "corners"]


class Rect(NamedTuple):
    x: int
    y: int
    width: int
    height: int


class Geometry(NamedTuple):
    """`crop`, a rectangle of the source, is scaled onto `content`, a rectangle of the output.

    The crop is of the source once that is rotated and flipped, and its numbers may have fractions.
    """

    source_size: Size
    size: Size
    crop: Rect
    content: Rect
    align: Align = "center"
    pixel_aspect: Fraction = Fraction(1)  # an output pixel's width over its height
    rotate: int = 0
    flip: Flip | None = None

    def to_source(self, x: float, y: float) -> tuple[float, float]:
        """Where an output point lies in the source as it was given. Pixel i spans i to i + 1."""
        return self._unturned(*self._to_turned(x, y))

    def box_to_source(
        self, left: float, top: float, right: float, bottom: float
    ) -> tuple[float, float, float, float]:
        """Where an output box lies in the source, less any part that lay on the padding."""
        x, y, width, height = map(float, self.crop)
        first, last = (
            self._unturned(min(max(px, x), x + width), min(max(py, y), y + height))
            for px, py in (self._to_turned(left, top), self._to_turned(right, bottom))
        )
        turn = Turn.of(self.rotate, self.flip)
        (left, right), (top, bottom) = (
            edges[::-1] if is_mirrored else edges
            for *edges, is_mirrored in zip(first, last, turn.swapped(turn.mirrors), strict=True)
        )
        return left, top, right, bottom

    def _to_turned(self, x: float, y: float) -> tuple[float, float]:
        point = []
        for axis, value in enumerate((x, y)):
            length = Fraction(self.crop[axis + 2])
            slope, start = pixel_map(self.align, length, self.content[axis + 2])
            position = float(slope) * (float(value) - self.content[axis] - 0.5) + float(start)
            point.append(self.crop[axis] + position + 0.5)
        return point[0], point[1]

    def _unturned(self, x: float, y: float) -> tuple[float, float]:
        return Turn.of(self.rotate, self.flip).undo(x, y, self.source_size)


def pixel_map(align: Align, source: int | Fraction, output: int) -> tuple[Fraction, Fraction]:
    """Output pixel x samples the source at slope·x + start. Returns slope and start."""
    if align == "corners":
        return Fraction(source - 1, max(output - 1, 1)), Fraction(0)
    start = Fraction(source - output, 2 * output) if align == "center" else Fraction(0)
    return Fraction(source, output), start


def checked_size(name: str, size: Any) -> Size:
    match size:  # this runs for every frame, so the usual case comes first
        case (int(x), int(y)) if 1 < x <= MAX_SIDE and 1 < y <= MAX_SIDE:
            return x, y
    width, height = checks.items(name, size, "(width, height)", 2)
    return (
        checks.integer(f"the width of {name}", width, 1, MAX_SIDE),
        checks.integer(f"the height of {name}", height, 1, MAX_SIDE),
    )
