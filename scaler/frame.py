"""A picture in memory: NumPy views of its planes, with its size, format and colour tags."""

import math
from collections.abc import Callable, Sequence
from ctypes import addressof, c_char
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from scaler import checks, pyav
from scaler.color import Color
from scaler.formats import PixelFormat, Size, pixel_format
from scaler.geometry import checked_size

if TYPE_CHECKING:
    from av import VideoFrame
    from typing_extensions import Buffer

Plane = NDArray[Any]
Planes = tuple[Plane, ...]

UNTAGGED = Color()
_BYTE = np.dtype(np.uint8)
_CACHE_LINE, _LEAST_ALIGNED = 64, 1 << 15
_MAX_OFFSET = 1 << 40


class Frame:
    """A picture in memory: a NumPy array for each plane, with a size, a format and colour tags.

    The constructor wraps existing arrays without copying them. `empty`, `from_buffer` and `from_av`
    make a frame in other ways.

    Args:
        planes: One array for each plane, of shape (rows, width), or (rows, width, channels) where
            components are interleaved.
        size: The picture's (width, height).
        format: The name of the pixel format, such as "yuv420p".
        color: The colour tags. The scaler guesses any that are missing.

    Attributes:
        color: The colour tags, as a `Color`.
        peak_nits: The peak brightness of HDR, or None if the source states none.
        is_transparent: Whether the alpha channel really means transparency. It is true for a
            decoded picture with alpha. For a raw dump or a frame of your own, it is false until you
            set it.

    Raises:
        ValueError: The format is unknown, or the planes do not match it and the size.
        TypeError: A plane has the wrong dtype.

    Example:
        frame = Frame.from_buffer(bytes(152064), (352, 288), "yuv420p")
        y, u, v = frame.planes
    """

    __slots__ = (
        "__weakref__",
        "_format",
        "_packed",
        "_planes",
        "_size",
        "color",
        "is_transparent",
        "peak_nits",
    )

    def __init__(
        self,
        planes: Sequence["Plane | Buffer"],
        size: Size,
        format: str,
        *,
        color: Color = UNTAGGED,
    ) -> None:
        layout, size = pixel_format(format), checked_size("size", size)
        if len(planes) != len(layout.planes):
            raise ValueError(f"{layout.name} has {len(layout.planes)} planes, not {len(planes)}")
        self._hold(tuple(map(as_array, planes)), size, layout.name, color, None)
        check_planes("the frame", self._planes, size, layout)

    def _hold(
        self, planes: Planes, size: Size, format: str, color: Color, packed: memoryview | None
    ) -> "Frame":
        """On its own, this is for planes that are known to be right."""
        self._planes, self._packed, self.color = planes, packed, color
        self._size, self._format = size, format
        self.peak_nits: float | None = None
        self.is_transparent = False
        return self

    @classmethod
    def empty(cls, size: Size, format: str, *, color: Color = UNTAGGED) -> "Frame":
        """Return a new packed frame whose pixels are not initialised.

        Args:
            size: The picture's (width, height).
            format: The name of the pixel format.
            color: The colour tags.
        """
        layout, size = pixel_format(format), checked_size("size", size)
        memory = aligned_array((layout.frame_bytes(size),), _BYTE)
        planes = _view_planes(
            memory, layout, size, _place_packed_planes(layout, size, None, None)[0]
        )
        return cls.__new__(cls)._hold(planes, size, layout.name, color, memory.data)

    @classmethod
    def from_buffer(
        cls,
        data: "Buffer",
        size: Size,
        format: str,
        *,
        strides: Sequence[int] | None = None,
        offsets: Sequence[int] | None = None,
        color: Color = UNTAGGED,
    ) -> "Frame":
        """Return a frame that views the bytes of a buffer, without copying them.

        Args:
            data: A contiguous buffer. Without `strides` and `offsets`, it must hold exactly one
                packed frame, as FFmpeg's rawvideo does.
            size: The picture's (width, height).
            format: The name of the pixel format.
            strides: For each plane, the bytes from one row to the next. A negative stride means
                that the bottom row comes first.
            offsets: For each plane, the byte at which it starts.
            color: The colour tags.

        Raises:
            ValueError: The buffer is not contiguous or has the wrong length, or a stride is shorter
                than a row.
        """
        layout, size = pixel_format(format), checked_size("size", size)
        view = memoryview(data)
        if not view.c_contiguous:
            raise ValueError("the buffer is not contiguous; pass its planes to Frame() instead")
        is_packed = strides is None and offsets is None
        place = _place_packed_planes if is_packed else place_planes
        places, needed = place(layout, size, strides, offsets)
        if view.nbytes < needed or (is_packed and view.nbytes > needed):
            what = f"a {size[0]}x{size[1]} {layout.name} frame"
            raise ValueError(f"the buffer has {view.nbytes} bytes, but {what} takes {needed}")
        # Through an array, which stops a bytearray or an mmap from being resized under the planes.
        memory = np.frombuffer(view, np.uint8)
        planes = _view_planes(memory, layout, size, places)
        packed = memory.data if is_packed else None
        return cls.__new__(cls)._hold(planes, size, layout.name, color, packed)

    @classmethod
    def from_av(cls, frame: "VideoFrame", *, writable: bool = False) -> "Frame":
        """Return a frame that views a PyAV frame's planes, and has its colour tags.

        A colour matrix that the scaler lacks, such as YCgCo, gives a warning.

        Args:
            frame: The `av.VideoFrame`. Its pixels are not copied.
            writable: Whether the planes may be changed. By default they are read-only, because a
                decoder predicts later frames from these pixels.

        Raises:
            ValueError: The scaler does not have the frame's pixel format.
        """
        layout = pixel_format(frame.format.name)
        size = checked_size("the frame", (frame.width, frame.height))
        planes = pyav.view_planes(frame, layout, writable)
        return cls.__new__(cls)._hold(planes, size, layout.name, pyav.color_of(frame), None)

    def to_av(self) -> "VideoFrame":
        """Return an `av.VideoFrame` with a copy of this frame's pixels and colour tags."""
        return pyav.copy_to_av_frame(self._planes, self._size, self._format, self.color)

    @property
    def planes(self) -> Planes:
        """One array for each plane, of shape (rows, width) or (rows, width, channels)."""
        return self._planes

    @property
    def size(self) -> Size:
        """The picture's (width, height), in pixels."""
        return self._size

    @property
    def width(self) -> int:
        """The picture's width, in pixels."""
        return self._size[0]

    @property
    def height(self) -> int:
        """The picture's height, in pixels."""
        return self._size[1]

    @property
    def format(self) -> str:
        """The name of the pixel format, such as "yuv420p"."""
        return self._format

    @property
    def data(self) -> memoryview:
        """The pixels as packed bytes.

        This views the frame's own memory if the frame was made packed, as by `empty`, or by
        `from_buffer` without strides or offsets. Otherwise it is a copy.
        """
        return self._packed or self.copy().data

    def tobytes(self) -> bytes:
        """Return a copy of the pixels as packed bytes, plane after plane."""
        return bytes(self.data)

    def copy(self) -> "Frame":
        """Return a packed, writable copy of this frame, with the same tags."""
        frame = Frame.empty(self._size, self._format, color=self.color)
        for target, plane in zip(frame._planes, self._planes, strict=True):
            target[...] = plane
        frame.peak_nits, frame.is_transparent = self.peak_nits, self.is_transparent
        return frame

    def __reduce__(self) -> tuple[Any, ...]:
        # By default the planes and the packed bytes would be copied apart from each other.
        state = None, {"peak_nits": self.peak_nits, "is_transparent": self.is_transparent}
        return _rebuilt, (bytearray(self.data), self._size, self._format, self.color), state

    def __repr__(self) -> str:
        return f"<Frame {self.width}x{self.height} {self.format}>"


def _rebuilt(data: bytearray, size: Size, format: str, color: Color) -> Frame:
    return Frame.from_buffer(data, size, format, color=color)


def _view_planes(
    memory: Plane, format: PixelFormat, size: Size, places: list[tuple[int, int]]
) -> Planes:
    return tuple(
        [
            np.ndarray(shape, format.dtype, memory, top, format.strides(shape, stride))
            for shape, (top, stride) in zip(format.shapes(size), places, strict=True)
        ]
    )


def aligned_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Plane:
    """A new one, with its values unset. It starts on a cache line if that repays the trouble."""
    if (size := math.prod(shape) * dtype.itemsize) < _LEAST_ALIGNED:
        return np.empty(shape, dtype)
    memory = np.empty(size + _CACHE_LINE, _BYTE)
    return np.ndarray(
        shape, dtype, memory, -addressof(c_char.from_buffer(memory.data)) % _CACHE_LINE
    )


def foreign_mode(pixels: Any) -> str | None:
    """Return the mode of a Pillow image whose numbers would pass for gray or RGB, and are not."""
    mode = getattr(pixels, "mode", None)
    return mode if mode in ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV") else None


def as_array(pixels: Any) -> Plane:
    """View whatever NumPy can: a buffer, a tensor or a Pillow image."""
    if isinstance(pixels, np.ndarray):
        return pixels
    if mode := foreign_mode(pixels):
        held = "a palette's numbers" if mode[0] == "P" else mode
        advice = "convert('RGB') gives its colours, and np.asarray its numbers"
        raise ValueError(f"this image holds {held}, and not gray or RGB; {advice}")
    if hasattr(pixels, "__array__") or hasattr(pixels, "__array_interface__"):
        return np.asarray(pixels)
    if hasattr(pixels, "__dlpack__"):
        return np.from_dlpack(pixels)
    try:
        return np.asarray(memoryview(pixels))
    except TypeError:
        raise TypeError(f"expected an array or a buffer, not {type(pixels).__name__}") from None


def place_planes(
    format: PixelFormat, size: Size, strides: Sequence[int] | None, offsets: Sequence[int] | None
) -> tuple[list[tuple[int, int]], int]:
    """Where each plane's top row starts, with its stride; and the bytes needed for them all."""
    count = len(format.planes)
    for name, values in (("strides", strides), ("offsets", offsets)):
        if values is not None:
            checks.items(
                name, values, f"one number for each of {format.name}'s {count} planes", count
            )
    places, start, needed = [], 0, 0
    for plane, (rows, row_bytes) in enumerate(format.row_layout(size)):
        stride = row_bytes
        if strides is not None:
            stride = checks.integer("a stride", strides[plane], -_MAX_OFFSET, _MAX_OFFSET)
        if abs(stride) < row_bytes:
            raise ValueError(f"plane {plane}'s stride is {stride}, but a row has {row_bytes} bytes")
        if offsets is not None:
            start = checks.integer("an offset", offsets[plane], 0, _MAX_OFFSET)
        last = start + abs(stride) * (rows - 1)
        places.append((start if stride > 0 else last, stride))
        needed = max(needed, last + row_bytes)
        start = last + abs(stride)
    return places, needed


_place_packed_planes: Callable[..., Any] = lru_cache(maxsize=64)(place_planes)


def has_packed_rows(plane: Plane) -> bool:
    return bool(plane[:1].flags.c_contiguous)


def check_planes(what: str, planes: Planes, size: Size, format: PixelFormat) -> None:
    for index, (plane, shape) in enumerate(zip(planes, format.shapes(size), strict=True)):
        name = f"plane {index} of {what}" if len(planes) > 1 else what
        if plane.dtype != format.dtype:
            raise TypeError(f"{name} has dtype {plane.dtype}, but {format.name} is {format.dtype}")
        if plane.shape != shape:
            wanted = f"{size[0]}x{size[1]} {format.name} needs {shape}"
            hint = "; Frame.from_buffer views flat bytes" if plane.ndim == 1 else ""
            raise ValueError(f"{name} has shape {plane.shape}, but {wanted}{hint}")
        if not has_packed_rows(plane):
            raise ValueError(
                f"{name} has gaps or reversed steps within its rows (strides {plane.strides}); "
                "np.ascontiguousarray packs them"
            )


def check_writable(output: Planes, source: Planes) -> None:
    for index, plane in enumerate(output):
        if not plane.flags.writeable:
            raise ValueError("the output is read-only")
        if any(np.shares_memory(plane, other) for other in source):
            raise ValueError("the output overlaps the input")
        if any(np.shares_memory(plane, other) for other in output[:index]):
            raise ValueError("the output's planes overlap each other")
