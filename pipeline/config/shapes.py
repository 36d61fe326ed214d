"""Rectangles and polygons, as `source.mask` and `motion.ignore` take them."""

import math
from typing import Any

from pipeline.config.values import Kind, text
from pipeline.core.plan import Polygon

_FARTHEST = 1_000_000
_MOST_POINTS = 10_000
_FORMS = "a rectangle [x, y, width, height] or a polygon [[x, y], [x, y], [x, y], …]"


def _shapes(value: Any) -> tuple[Polygon, ...]:
    if not isinstance(value, list):
        raise ValueError(f"expected a list, with {_FORMS} for each shape")
    is_one = value and all(not isinstance(item, list) or _is_point(item) for item in value)
    shapes = tuple(map(_shape, [value] if is_one else value))
    if sum(map(len, shapes)) > _MOST_POINTS:
        raise ValueError(f"has more than {_MOST_POINTS} corners")
    return shapes


def _is_point(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2 and not isinstance(item[0], list)


def _shape(value: Any) -> Polygon:
    points: Polygon
    if isinstance(value, list) and len(value) >= 3 and all(map(_is_point, value)):
        points = tuple((_coordinate(x), _coordinate(y)) for x, y in value)
    elif isinstance(value, list) and len(value) == 4 and not isinstance(value[0], list):
        x, y, width, height = map(_coordinate, value)
        if min(width, height) <= 0:
            raise ValueError(f"a rectangle is [x, y, width, height], and not {width:g}x{height:g}")
        points = (x, y), (x + width, y), (x + width, y + height), (x, y + height)
    else:
        raise ValueError(f"expected {_FORMS}")
    numbers = [number for point in points for number in point]
    if max(numbers) <= 1.5 and not all(number.is_integer() for number in numbers):
        raise ValueError("a shape is given in pixels, not in shares of the picture")
    if _is_on_one_line(points):
        raise ValueError("a polygon's corners all lie on one line, so it covers nothing")
    return points


def _is_on_one_line(points: Polygon) -> bool:
    (x0, y0), (x1, y1) = min(points), max(points)
    return all(math.isclose((x - x0) * (y1 - y0), (y - y0) * (x1 - x0)) for x, y in points)


def _coordinate(value: Any) -> float:
    word = text(value)
    try:
        if abs(number := float(word)) <= _FARTHEST:
            return number
    except ValueError:
        pass
    raise ValueError(f"expected a number of pixels, not {value!r}")


SHAPES = Kind(_shapes, {"type": "array"})
