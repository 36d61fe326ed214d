"""Paints the background around the content."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scaler.arrays import ArrayFormat
from scaler.color import Color, levels_of, parse_background
from scaler.formats import PixelFormat, Size
from scaler.frame import Plane, Planes
from scaler.geometry import Rect


class Padding:
    """For outputs of one format and size. `pixels` has each plane's repeating run of samples."""

    def __init__(self, format: PixelFormat, size: Size, pixels: Sequence[ArrayLike]) -> None:
        self._format = format
        shapes = zip(pixels, format.shapes(size), strict=True)
        self._rows = [np.resize(np.asarray(pixel), shape[1:]) for pixel, shape in shapes]

    def paint(self, planes: Planes, content: Rect) -> None:
        for plane, blank, (rows, columns) in zip(
            planes, self._rows, self._format.slices(content), strict=True
        ):
            if rows.stop - rows.start < len(plane):
                plane[: rows.start] = plane[rows.stop :] = blank
            if columns.stop - columns.start < len(blank):
                plane[rows, : columns.start] = blank[: columns.start]
                plane[rows, columns.stop :] = blank[columns.stop :]


def background_pixels(background: Any, format: PixelFormat, color: Color) -> list[Plane]:
    """A colour is converted to the format. A lone number is every sample's own value."""
    if isinstance(format, ArrayFormat):
        return [_array_pixel(background, format)]
    if isinstance(background, Real) and not format.has_chroma:
        return [_exactly(background, format)] * len(format.planes)
    levels = levels_of(parse_background(background), format, color)
    runs = ([levels[name] << format.padding_bits for name in run] for run in format.planes)
    return [np.array(run, format.dtype) for run in runs]


def _array_pixel(background: Any, format: ArrayFormat) -> Plane:
    if not isinstance(background, str):
        values = _exactly(background, format)
        if values.shape not in ((), (format.channels,)):
            raise ValueError(
                f"background must be a number or {format.channels}, not {background!r}"
            )
        return values
    red, green, blue, _ = rgba = parse_background(background)
    if format.dtype.kind == "f" and (format.order or red == green == blue):
        levels = dict(zip("RGBA", rgba, strict=True), Y=0.299 * red + 0.587 * green + 0.114 * blue)
        return np.array([levels[name] / 255 for name in format.order or "R"], format.dtype)
    if red or green or blue:
        raise ValueError(f"{format.name} has no colours, so give background as a number")
    return np.zeros((), format.dtype)


def _exactly(values: Any, format: PixelFormat) -> Plane:
    given = np.asarray(values)
    if given.dtype.kind in "biufc":
        with np.errstate(all="ignore"):
            held: Plane = given.astype(format.dtype)
        if format.dtype.kind in "fc" or (held == given).all():
            return held
    raise ValueError(f"{format.dtype} cannot hold the background {values!r}")
