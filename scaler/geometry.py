"""Which part of the source lands on which part of the output."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

from scaler import checks
from scaler.formats import Size

MAX_SIDE = 16384

Align = Literal["center", "origin", "corners"]
Fit = Literal["stretch", "contain", "cover", "inside"]
Number = float | Fraction
Factor = Number | Sequence[Number]

_FITS, _ALIGNS, _SQUARE = get_args(Fit), get_args(Align), Fraction(1)


class Rect(NamedTuple):
    x: int
    y: int
    width: int
    height: int


class Geometry(NamedTuple):
    """`crop`, a rectangle of the source, is scaled onto `content`, a rectangle of the output.

    From a `Preprocessor`, the crop's numbers may have fractions.
    """

    source_size: Size
    size: Size
    crop: Rect
    content: Rect
    align: Align = "center"
    pixel_aspect: Fraction = Fraction(1)  # an output pixel's width over its height

    def to_source(self, x: float, y: float) -> tuple[float, float]:
        """Where an output point lies in the source. Pixel i spans i to i + 1."""
        point = []
        for axis, value in enumerate((x, y)):
            length = Fraction(self.crop[axis + 2])
            slope, start = pixel_map(self.align, length, self.content[axis + 2])
            position = float(slope) * (float(value) - self.content[axis] - 0.5) + float(start)
            point.append(self.crop[axis] + position + 0.5)
        return point[0], point[1]

    def box_to_source(
        self, left: float, top: float, right: float, bottom: float
    ) -> tuple[float, float, float, float]:
        """Where an output box lies in the source, less any part that lay on the padding."""
        x, y, width, height = map(float, self.crop)
        (left, top), (right, bottom) = (
            (min(max(px, x), x + width), min(max(py, y), y + height))
            for px, py in (self.to_source(left, top), self.to_source(right, bottom))
        )
        return left, top, right, bottom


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


def plan_geometry(
    source_size: Size,
    size: Size | None = None,
    *,
    width: int | None = None,
    height: int | None = None,
    factor: Factor | None = None,
    crop: Sequence[int] | None = None,
    fit: Fit = "stretch",
    align: Align = "center",
    pixel_aspect: Number = 1,
    subsampling: Size = (1, 1),
) -> Geometry:
    """The rectangles that `Scaler`'s options lead to. `subsampling` is the output format's."""
    checks.one_of("fit", fit, _FITS)
    checks.one_of("align", align, _ALIGNS)
    source_size = checked_size("the source size", source_size)
    region = _checked_crop(crop, source_size)
    source_aspect = _ratio("pixel_aspect", pixel_aspect)

    ways = {"size": size, "width or height": height if width is None else width, "factor": factor}
    given = [name for name, value in ways.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"give one of {' and '.join(given)}, not both")
    # Ratios are pairs of whole numbers here, since a Fraction takes microseconds to make.
    makes_square = given and factor is None
    wide, tall = source_aspect.as_integer_ratio() if makes_square else (1, 1)
    shape = region.width * wide, region.height * tall  # in the output's pixels
    if size is None:
        size = _size_from(region, width, height, factor, shape)
    size = checked_size("the output size", size)

    content = Rect(0, 0, *size)
    if fit == "contain":
        content = centered(content, shape, subsampling)
    elif fit == "inside":
        size = centered(content, shape, subsampling)[2:]
        content = Rect(0, 0, *size)
    elif fit == "cover":
        region = centered(region, (size[0] * tall, size[1] * wide), (1, 1))
    aspect = _SQUARE if makes_square else source_aspect
    return Geometry(source_size, size, region, content, align, aspect)


def _size_from(
    region: Rect, width: int | None, height: int | None, factor: Factor | None, shape: Size
) -> Size:
    if width is not None:
        width = checks.integer("width", width, 1, MAX_SIDE)
        return width, max(_rounded(width * shape[1], shape[0]), 1) if height is None else height
    if height is not None:
        height = checks.integer("height", height, 1, MAX_SIDE)
        return max(_rounded(height * shape[0], shape[1]), 1), height
    if factor is None:
        return region.width, region.height
    both = (factor, factor) if isinstance(factor, Real) else factor
    x, y = (_ratio("factor", f) for f in checks.items("factor", both, "a number or (x, y)", 2))
    return _rounded(region.width * x, 1), _rounded(region.height * y, 1)


def _checked_crop(crop: Sequence[int] | None, size: Size) -> Rect:
    if crop is None:
        return Rect(0, 0, *size)
    values = checks.items("crop", crop, "(x, y, width, height)", 4)
    x, y, width, height = [checks.integer("a crop value", value, 0, MAX_SIDE) for value in values]
    if not (0 < width <= size[0] - x and 0 < height <= size[1] - y):
        where = f"the {size[0]}x{size[1]} source"
        raise ValueError(f"crop [{x}, {y}, {width}, {height}] is empty or reaches outside {where}")
    return Rect(x, y, width, height)


def centered(outer: Rect, shape: Size, grid: Size) -> Rect:
    """The largest rectangle of this shape in `outer`, with its edges on the chroma grid."""
    spans = []
    for room, wanted, per, unit in (
        (outer.width, outer.height * shape[0], shape[1], grid[0]),
        (outer.height, outer.width * shape[1], shape[0], grid[1]),
    ):
        length = min(room, max(_rounded(wanted, per * unit), 1) * unit)
        spans.append(((room - length) // (2 * unit) * unit, length))
    (x, width), (y, height) = spans
    return Rect(outer.x + x, outer.y + y, width, height)


def _ratio(name: str, value: Any) -> Fraction:
    if type(value) is int and value == 1:
        return _SQUARE
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be above 0 and finite, not {value}")
    return Fraction(str(value))  # 0.35 means 35/100, not the double just below it


def _rounded(above: int | Fraction, below: int) -> int:
    """The quotient, with a half rounded up."""
    return (2 * above + below) // (2 * below)
