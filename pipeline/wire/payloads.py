"""From a message's payload to a frame: checked when it arrives, unpacked only if it is wanted."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

import numpy as np

from pipeline.wire.header import FrameHeader, packed_planes
from pipeline.wire.shm import SEGMENTS, Segment, is_published_here
from scaler import Frame, pixel_format

# Gives the frame, or None if it is gone. Raises ValueError if it turns out to be bad.
Unpack = Callable[[], Frame | None]


class Payloads:
    """For one run of one stream."""

    def __init__(self, max_bytes: int, zero_copy: bool, is_local: bool) -> None:
        self._max_bytes, self._zero_copy, self._is_local = max_bytes, zero_copy, is_local
        self._segments: OrderedDict[int, Segment] = OrderedDict()

    def check(self, header: FrameHeader, payload: memoryview) -> Unpack:
        """Raises ValueError."""
        size, format = (header.width, header.height), pixel_format(header.format)
        length = format.frame_bytes(size)
        if max(length, len(payload)) > self._max_bytes:
            raise ValueError(f"it takes {max(length, len(payload))} bytes, over max_bytes")
        if header.encoding == "jpeg":
            return partial(_decoded, header, payload)
        if header.planes != packed_planes(format, size):
            raise ValueError("its planes are not those of its size and format")
        if header.encoding == "shm":
            return self._shared(header, length)
        if header.encoding != "raw":
            raise ValueError(f"its encoding {header.encoding[:20]!r} is unknown")
        if len(payload) != length:
            raise ValueError(f"its payload has {len(payload)} bytes, not {length}")
        return partial(_viewed, header, payload)

    def forget(self) -> None:
        self._segments.clear()

    def _shared(self, header: FrameHeader, length: int) -> Unpack:
        if header.segment is None or not self._is_local:
            raise ValueError("it names shared memory that cannot be on this host")
        # Opened now, since the publisher may remove it before the frame is asked for.
        if (segment := self._segments.pop(header.segment, None)) is None:
            try:
                segment = Segment(header.run, header.segment, length)
            except FileNotFoundError:
                if is_published_here(header.run):  # we have fallen far behind
                    return lambda: None
                raise ValueError("its shared memory is not in this /dev/shm") from None
            except OSError as error:
                raise ValueError(f"its shared memory cannot be read: {error.strerror}") from None
        if segment.length != length:
            raise ValueError("its size is not its segment's")
        self._segments[header.segment] = segment
        if len(self._segments) > SEGMENTS:
            self._segments.popitem(last=False)
        return partial(_in_place if self._zero_copy else _copied, header, segment)


def _viewed(header: FrameHeader, data: memoryview) -> Frame:
    size = header.width, header.height
    return Frame.from_buffer(data, size, header.format, color=header.color)


def _copied(header: FrameHeader, segment: Segment) -> Frame | None:
    pixels = np.empty(segment.length, np.uint8)
    return _viewed(header, pixels.data) if segment.copy(header.seq, pixels) else None


def _in_place(header: FrameHeader, segment: Segment) -> Frame | None:
    pixels = segment.view(header.seq)
    return None if pixels is None else _viewed(header, pixels.data)


def _decoded(header: FrameHeader, payload: memoryview) -> Frame:
    import av

    from pipeline.core.pyav import padded_packet

    codec = av.CodecContext.create("mjpeg", "r")
    codec.thread_count = 1
    codec.options = {"max_pixels": str((header.width + 64) * (header.height + 64))}
    try:
        frames = codec.decode(padded_packet(payload)) if payload else []
    except av.FFmpegError as error:
        raise ValueError(f"its JPEG cannot be decoded: {error.strerror}") from None
    found = [(frame.width, frame.height, frame.format.name) for frame in frames]
    if found != [(header.width, header.height, header.format)]:
        raise ValueError("its JPEG is not of its size and format")
    frame = Frame.from_av(frames[0], writable=True)
    frame.color = header.color
    return frame
