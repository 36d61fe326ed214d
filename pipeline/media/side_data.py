"""What FFmpeg attaches to a decoded frame, and the form in which it does."""

import math
import struct
from fractions import Fraction

import av
from av.sidedata.sidedata import Type

from pipeline.core.color_metadata import ColorMetadata, Mastering
from pipeline.media.libav import frame_side_data

_DYNAMIC = {Type.DOVI_RPU_BUFFER: "Dolby Vision", Type.DYNAMIC_HDR_PLUS: "HDR10+"}


def orientation(frame: av.VideoFrame) -> tuple[int, ...]:
    """The signs of the display matrix's upper left 2x2."""
    if not (matrix := frame_side_data(frame, Type.DISPLAYMATRIX)):
        return 1, 0, 0, 1
    a, b, _, c, d = struct.unpack_from("5i", matrix)
    unit = max(abs(a), abs(b), abs(c), abs(d), 1)
    return tuple(int(math.copysign(abs(value) > unit / 50, value)) for value in (a, b, c, d))


def color_metadata(frame: av.VideoFrame) -> ColorMetadata:
    mastering, light, profile = (
        frame_side_data(frame, kind)
        for kind in (Type.MASTERING_DISPLAY_METADATA, Type.CONTENT_LIGHT_LEVEL, Type.ICC_PROFILE)
    )
    levels = struct.unpack_from("2I", light) if light else None
    dynamic = next((name for kind, name in _DYNAMIC.items() if frame_side_data(frame, kind)), None)
    return ColorMetadata(_mastering(mastering) if mastering else None, levels, profile, dynamic)


def hdr10(metadata: ColorMetadata) -> dict[str, bytes]:
    """Return HDR10's static metadata as a track's side data."""
    found = {"content_light_level": struct.pack("2I", *metadata.light)} if metadata.light else {}
    if metadata.mastering:
        points, least, most = metadata.mastering
        terms = (term for ratio in (*points, least, most) for term in ratio.as_integer_ratio())
        found["mastering_display_metadata"] = struct.pack("22i", *terms, True, True)
    return found


def captions(frame: av.VideoFrame) -> bytes:
    return frame_side_data(frame, Type.A53_CC)


def rotation_matrix(degrees: int) -> bytes:
    """Make the display matrix that turns a picture clockwise."""
    cos, sin = (round(f(math.radians(degrees)) * 65536) for f in (math.cos, math.sin))
    return struct.pack("9i", cos, sin, 0, -sin, cos, 0, 0, 0, 1 << 30)


def _mastering(data: bytes) -> Mastering | None:
    *terms, has_points, has_nits = struct.unpack_from("22i", data)
    *points, least, most = (
        Fraction(a, b or 1) for a, b in zip(terms[::2], terms[1::2], strict=True)
    )
    return Mastering(tuple(points), least, most) if has_points and has_nits else None
