"""Frames to and from PyAV, which is imported only once a frame is made for it."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from scaler.color import Color, Matrix, Range
from scaler.formats import PixelFormat, Size, pixel_format

if TYPE_CHECKING:
    from av import VideoFrame

# FFmpeg's codes, which for the matrix, transfer and primaries are those of ITU-T H.273.
_UNSPECIFIED = 2
_RESERVED = 3
_RGB = 0
_MATRICES: dict[int, Matrix] = {1: "bt709", 5: "bt601", 6: "bt601", 9: "bt2020"}
_NEAR_MATRICES: dict[int, Matrix] = {4: "bt601", 7: "bt709", 10: "bt2020"}  # FCC, 240M, 2020 CL
_RANGES: dict[int, Range] = {1: "limited", 2: "full"}


class _Memory:
    """Shows NumPy a plane by address, as PyAV's own buffers cannot for a negative stride."""

    def __init__(self, owner: object, interface: dict[str, Any]) -> None:
        self.owner = owner
        self.__array_interface__ = interface


def color_of(frame: "VideoFrame") -> Color:
    transfer, primaries = (
        None if code == _UNSPECIFIED else int(code)
        for code in (frame.color_trc, frame.color_primaries)
    )
    matrix = _MATRICES.get(frame.colorspace) or _NEAR_MATRICES.get(frame.colorspace)
    if not matrix and frame.colorspace > _RESERVED and pixel_format(frame.format.name).has_chroma:
        problem = f"the frame's colour matrix (H.273 code {int(frame.colorspace)}) is not supported"
        warnings.warn(f"{problem}, so converting it will give wrong colours", stacklevel=3)
    return Color(matrix, _RANGES.get(frame.color_range), None, transfer, primaries)


def tag(target: Any, color: Color, format: str) -> None:
    """Set the colour tags of a PyAV frame or codec context."""
    matrices = {name: code for code, name in _MATRICES.items()}
    ranges = {name: code for code, name in _RANGES.items()}
    untagged = _RGB if pixel_format(format).is_rgb else _UNSPECIFIED
    target.colorspace = matrices[color.matrix] if color.matrix else untagged
    target.color_range = ranges[color.range] if color.range else 0
    target.color_trc = color.transfer or _UNSPECIFIED
    target.color_primaries = color.primaries or _UNSPECIFIED


def view_planes(
    frame: "VideoFrame", format: PixelFormat, writable: bool
) -> tuple[NDArray[Any], ...]:
    """Arrays over the frame's own memory, which keep it alive."""
    size = frame.width, frame.height
    planes = []
    for plane, shape in zip(frame.planes, format.shapes(size), strict=False):
        interface = {
            "version": 3,
            "data": (plane.buffer_ptr, not writable),
            "shape": shape,
            "strides": format.strides(shape, plane.line_size),
            "typestr": format.dtype.str,
        }
        planes.append(np.asarray(_Memory(frame, interface)))
    return tuple(planes)


def copy_to_av_frame(
    planes: tuple[NDArray[Any], ...], size: Size, format: str, color: Color
) -> "VideoFrame":
    from av import VideoFrame

    if format == "yv12":  # FFmpeg has no name for this order of planes
        format, planes = "yuv420p", (planes[0], planes[2], planes[1])
    result = VideoFrame(*size, format)
    for target, plane in zip(view_planes(result, pixel_format(format), True), planes, strict=True):
        target[...] = plane
    tag(result, color, format)
    return result
