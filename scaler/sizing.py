"""From `Scaler`'s options to the output's size, and the picture's place in it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

from scaler import checks
from scaler.formats import Size
from scaler.geometry import MAX_SIDE, Rect, checked_size
from scaler.placement import Placement, Region, largest_within, place, rounded

Fit = Literal["stretch", "contain", "cover", "inside"]
Number = float | Fraction
Factor = Number | Sequence[Number]

_FITS, _SQUARE = get_args(Fit), Fraction(1)


class Sizing(NamedTuple):
    size: Size
    placement: Placement
    pixel_aspect: Fraction  # the output's


def plan_size(
    source_size: Size,
    size: Size | None = None,
    *,
    width: int | None = None,
    height: int | None = None,
    factor: Factor | None = None,
    crop: Sequence[float] | None = None,
    fit: Fit = "stretch",
    enlarge: bool = True,
    pixel_aspect: Number = 1,
    subsampling: Size = (1, 1),
) -> Sizing:
    """The source is described as it is once turned. `subsampling` is the output's."""
    checks.one_of("fit", fit, _FITS)
    checks.flag("enlarge", enlarge)
    region = Region(Rect(0, 0, *source_size)) if crop is None else _checked_crop(crop, source_size)
    source_aspect = checked_ratio("pixel_aspect", pixel_aspect)
    if (size is not None) + (width is not None or height is not None) + (factor is not None) > 1:
        ways = {
            "size": size,
            "width or height": height if width is None else width,
            "factor": factor,
        }
        given = [name for name, value in ways.items() if value is not None]
        raise ValueError(f"give one of {' and '.join(given)}, not both")

    # Ratios are pairs of whole numbers here, since a Fraction takes microseconds to make.
    makes_square = not (size is None and width is None and height is None)
    aspect = _SQUARE if makes_square else source_aspect
    wide, tall = source_aspect.as_integer_ratio() if makes_square else (1, 1)
    shape = region.rect.width * wide, region.rect.height * tall  # in the output's pixels
    if size is None:
        size = _size_from(region, width, height, factor, shape)
    scaled = size = checked_size("the output size", size)
    if fit in ("contain", "inside"):
        scaled = largest_within(size, shape, subsampling)
    if not enlarge:
        shown, own = _whole(shape, region.unit * tall), _whole(region.rect[2:], region.unit)
        scaled = min(scaled[0], shown[0]), min(scaled[1], shown[1])
        if fit != "contain" and scaled == shown and own[0] <= size[0]:  # its pixels can stay too
            scaled, aspect, wide, tall = own, source_aspect, 1, 1
    if fit != "contain":
        size = scaled
    if fit == "cover":
        region = region.narrowed((size[0] * tall, size[1] * wide))
    return Sizing(size, place(region, scaled, size, subsampling), aspect)


def _size_from(
    region: Region, width: int | None, height: int | None, factor: Factor | None, shape: Size
) -> Size:
    if width is not None:
        width = checks.integer("width", width, 1, MAX_SIDE)
        return width, max(rounded(width * shape[1], shape[0]), 1) if height is None else height
    if height is not None:
        height = checks.integer("height", height, 1, MAX_SIDE)
        return max(rounded(height * shape[0], shape[1]), 1), height
    if factor is None:
        return _whole(region.rect[2:], region.unit)
    both = (factor, factor) if isinstance(factor, Real) else factor
    x, y = (
        checked_ratio("factor", f) for f in checks.items("factor", both, "a number or (x, y)", 2)
    )
    return (
        rounded(region.rect.width * x.numerator, region.unit * x.denominator),
        rounded(region.rect.height * y.numerator, region.unit * y.denominator),
    )


def _whole(parts: Size, unit: int) -> Size:
    return max(rounded(parts[0], unit), 1), max(rounded(parts[1], unit), 1)


def _checked_crop(crop: Any, size: Size) -> Region:
    values = checks.items("crop", crop, "(x, y, width, height)", 4)
    x, y, width, height = [checks.number("a crop value", value, 0, MAX_SIDE) for value in values]
    region = Region.within((x, y, x + width, y + height))
    rect, unit = region
    if (
        region.is_empty
        or rect.x + rect.width > unit * size[0]
        or rect.y + rect.height > unit * size[1]
    ):
        where = f"the {size[0]}x{size[1]} source"
        raise ValueError(f"crop [{x}, {y}, {width}, {height}] is empty or reaches outside {where}")
    return region


def checked_ratio(name: str, value: Any) -> Fraction:
    if type(value) is int and value == 1:
        return _SQUARE
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be above 0 and finite, not {value}")
    return Fraction(str(value))  # 0.35 means 35/100, not the double just below it
