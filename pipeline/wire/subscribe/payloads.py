"""From a message's payload to a frame: checked when it arrives, unpacked only if it is wanted."""

import weakref
from collections import OrderedDict, deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.core.logs import Log
from pipeline.wire.header import FrameHeader, packed_planes
from pipeline.wire.transport.shm import SEGMENTS, Segment, is_published_here
from pipeline.wire.transport.watched import Watch, watched
from scaler import Frame, pixel_format, resize

# Gives the frame, or None if it is gone. Raises ValueError or OSError if it cannot be read.
Unpack = Callable[[], Frame | None]

_MOST_VIEWS = 8  # that an application may keep of one stream; each costs its publisher a segment


class DecodeOptions(NamedTuple):
    """These are the arguments of `Subscriber` that say how a payload becomes a frame."""

    max_bytes: int
    zero_copy: bool
    format: str | None


class PayloadDecoder:
    """Checks and unpacks the payloads of one run, and keeps its shared memory mapped."""

    def __init__(self, options: DecodeOptions, is_local: bool, log: Log) -> None:
        self._options, self._is_local, self._log = options, is_local, log
        self._segments: OrderedDict[int, Segment] = OrderedDict()
        self._views: list[weakref.ref[Any]] = []
        self._has_warned = False
        self._spare: deque[Watch] = deque(maxlen=2)

    def check(self, header: FrameHeader, payload: memoryview) -> Unpack:
        """Return a function that unpacks the payload. Raises ValueError if it is unfit."""
        size, format = (header.width, header.height), pixel_format(header.format)
        length = format.frame_bytes(size)
        if max(length, len(payload)) > self._options.max_bytes:
            raise ValueError(f"it takes {max(length, len(payload))} bytes, over max_bytes")
        if header.encoding == "jpeg":
            return lambda: self._converted(_decoded(header, payload))
        if header.planes != packed_planes(format, size):
            raise ValueError("its planes are not those of its size and format")
        if header.encoding == "shm":
            return self._shared(header, length)
        if header.encoding != "raw":
            raise ValueError(f"its encoding {header.encoding[:20]!r} is unknown")
        if len(payload) != length:
            raise ValueError(f"its payload has {len(payload)} bytes, not {length}")
        return lambda: self._converted(_viewed(header, payload))

    def unmap(self) -> None:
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
        if len(self._segments) > SEGMENTS + 2:
            self._segments.popitem(last=False)
        return partial(self._from_segment, header, segment)

    def _from_segment(self, header: FrameHeader, segment: Segment) -> Frame | None:
        if (pixels := segment.view(header.seq)) is None:
            return None
        if self._options.format not in (None, header.format):
            return self._converted(_viewed(header, pixels.data))
        if self._options.zero_copy:
            self._views = [view for view in self._views if view() is not None]
            if len(self._views) < _MOST_VIEWS:
                self._views.append(weakref.ref(pixels))
                return _viewed(header, pixels.data)
            if not self._has_warned:
                template = "%d zero-copy frames of %s are being kept, so further ones are copies"
                self._log.warning(template, _MOST_VIEWS, header.stream)
                self._has_warned = True
        return _viewed(header, self._copied(pixels).data)

    def _copied(self, pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Copy into memory that the application has let go of, since fresh pages are slow."""
        try:
            memory = self._spare.pop().memory
        except IndexError:
            memory = None
        if memory is None or len(memory) != len(pixels):
            memory = np.empty(len(pixels), np.uint8)
        np.copyto(memory, pixels)
        return watched(memory, self._spare.append)

    def _converted(self, frame: Frame) -> Frame:
        format = self._options.format
        if format is None or format == frame.format:
            return frame
        before, after = pixel_format(frame.format), pixel_format(format)
        tone_map = after.depth == 8 and not (before.has_alpha and after.has_alpha)
        return resize(frame, out_format=format, tone_map=tone_map)


def _viewed(header: FrameHeader, data: memoryview) -> Frame:
    size = header.width, header.height
    return tagged(Frame.from_buffer(data, size, header.format), header)


def _decoded(header: FrameHeader, payload: memoryview) -> Frame:
    from pipeline.media.images import decode_jpeg

    return tagged(decode_jpeg(payload, (header.width, header.height), header.format), header)


def tagged(frame: Frame, header: FrameHeader) -> Frame:
    frame.color, frame.peak_nits = header.color, header.peak_nits or None
    frame.is_transparent = bool(header.transparent) and pixel_format(frame.format).has_alpha
    return frame
