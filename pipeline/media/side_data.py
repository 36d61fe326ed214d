"""What FFmpeg attaches to a decoded frame."""

import math
import struct
from fractions import Fraction

import av
from av.sidedata.sidedata import Type

from pipeline.core.color_metadata import ColorMetadata, Mastering
from pipeline.media import compat


def orientation(frame: av.VideoFrame) -> tuple[int, ...]:
    """The signs of the display matrix's upper left 2x2."""
    if not (matrix := compat.side_data(frame, Type.DISPLAYMATRIX)):
        return 1, 0, 0, 1
    a, b, _, c, d = struct.unpack_from("5i", matrix)
    unit = max(abs(a), abs(b), abs(c), abs(d), 1)
    return tuple(int(math.copysign(abs(value) > unit / 50, value)) for value in (a, b, c, d))


def color_metadata(frame: av.VideoFrame) -> ColorMetadata:
    mastering, light, profile = (
        compat.side_data(frame, kind)
        for kind in (Type.MASTERING_DISPLAY_METADATA, Type.CONTENT_LIGHT_LEVEL, Type.ICC_PROFILE)
    )
    levels = struct.unpack_from("2I", light) if light else None
    return ColorMetadata(_mastering(mastering) if mastering else None, levels, profile)


def _mastering(data: bytes) -> Mastering | None:
    *terms, has_points, has_nits = struct.unpack_from("22i", data)
    *points, least, most = (
        Fraction(a, b or 1) for a, b in zip(terms[::2], terms[1::2], strict=True)
    )
    return Mastering(tuple(points), least, most) if has_points and has_nits else None
