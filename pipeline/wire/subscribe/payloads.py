"""From a message's payload to a frame: checked when it arrives, unpacked only if it is wanted."""

import weakref
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.core import system
from pipeline.core.coded import Coded
from pipeline.core.info import UNKNOWN
from pipeline.core.logs import Log
from pipeline.core.picture import Picture
from pipeline.wire.header import FrameHeader, Packets, packed_planes
from pipeline.wire.recipe import Recipe
from pipeline.wire.subscribe.finishing import Feed, Finisher
from pipeline.wire.transport.shm import SEGMENTS, Segment, is_published_here
from pipeline.wire.transport.watched import Watch, watched
from pipeline.wire.units import unpack_units
from scaler import Frame, pixel_format, resize
from scaler.formats import Size
from scaler.frame import aligned_array

Unpacked = tuple[FrameHeader, Frame]
# Gives the frame, or None if it is gone. Raises ValueError or OSError if it cannot be read.
Unpack = Callable[[], Unpacked | None]
Rescale = Callable[[FrameHeader, Frame, Callable[[Size, str], Frame]], Unpacked]

_MOST_VIEWS = 8  # that an application may keep of one stream; each costs its publisher a segment


class DecodeOptions(NamedTuple):
    """These are the arguments of `Subscriber` that say how a payload becomes a frame."""

    max_bytes: int
    zero_copy: bool
    format: str | None
    make_rescale: Callable[[], Rescale] | None = None  # for each run


class Checked(NamedTuple):
    unpack: Unpack | None  # None for a frame that depends on packets which have been missed
    coded: Coded | None = None
    recipe: Recipe | None = None


class PayloadDecoder:
    """Checks and unpacks the payloads of one run, and keeps its shared memory mapped."""

    def __init__(self, options: DecodeOptions, is_local: bool, log: Log) -> None:
        self._options, self._is_local, self._log = options, is_local, log
        self._segments: OrderedDict[int, Segment] = OrderedDict()
        self._views: list[weakref.ref[Any]] = []
        self._has_warned = False
        self._spare: deque[Watch] = deque(maxlen=3)
        self._rescale = options.make_rescale and options.make_rescale()
        self._feed = Feed(options.max_bytes)
        self._finisher = Finisher(options.max_bytes, self._new_frame)

    def check(self, header: FrameHeader, payload: memoryview) -> Checked:
        """Raises ValueError if the payload is unfit."""
        size, format = (header.width, header.height), pixel_format(header.format)
        self._check_length(length := format.frame_bytes(size), len(payload))
        if header.encoding == "jpeg":
            return Checked(lambda: self._converted(header, _decoded(header, payload)))
        if header.encoding in ("source", "h264"):
            return self._unfinished(header, payload)
        if header.planes != packed_planes(format, size):
            raise ValueError("its planes are not those of its size and format")
        if header.encoding == "shm":
            return Checked(self._shared(header, length))
        if header.encoding != "raw":
            raise ValueError(f"its encoding {header.encoding[:20]!r} is unknown")
        if len(payload) != length:
            raise ValueError(f"its payload has {len(payload)} bytes, not {length}")
        return Checked(lambda: self._converted(header, _viewed(header, payload)))

    def unmap(self) -> None:
        self._segments.clear()

    def _check_length(self, *lengths: int) -> None:
        if max(lengths) > self._options.max_bytes:
            raise ValueError(f"it takes {max(lengths)} bytes, over max_bytes")

    def _unfinished(self, header: FrameHeader, payload: memoryview) -> Checked:
        if recipe := header.recipe or None:
            self._check_length(
                *(f.frame_bytes for f in (recipe.source, recipe.first, recipe.output))
            )
        if isinstance(header.packets, Packets):
            coded = self._feed.add(header, header.packets, unpack_units(payload))
            if not (coded and (described := self._feed.described)):
                return Checked(None)
            recipe = described.recipe or None
            return Checked(partial(self._from_packets, header, coded, recipe), coded, recipe)
        if not recipe:
            raise ValueError("it has neither packets nor a recipe")
        source = recipe.source
        frame = Frame.from_buffer(payload, source.size, source.format, color=source.color)
        frame.is_transparent = source.transparent and pixel_format(source.format).has_alpha
        picture = Picture(UNKNOWN, 0, frame=frame, pixel_aspect=source.shape.pixel_aspect)
        return Checked(lambda: self._converted(*self._finisher.finish(header, recipe, picture)))

    def _from_packets(
        self, header: FrameHeader, coded: Coded, recipe: Recipe | None
    ) -> Unpacked | None:
        if not (picture := self._finisher.decode(coded)):
            return None
        if recipe:
            return self._converted(*self._finisher.finish(header, recipe, picture))
        own, size = picture.pixels, (header.width, header.height)
        # A decoder names full range by a format of its own.
        if (own.size, own.format.replace("yuvj", "yuv")) != (size, header.format):
            raise ValueError("its picture is not of its size and format")
        decoded = Frame(own.planes, size, header.format)
        if self._changes(header):
            return self._converted(header, tagged(decoded, header))
        frame = self._new_frame(decoded.size, decoded.format)  # the decoder still needs its own
        for target, plane in zip(frame.planes, decoded.planes, strict=True):
            target[...] = plane
        return header, tagged(frame, header)

    def _shared(self, header: FrameHeader, length: int) -> Unpack:
        system.require_linux("its encoding, shared memory,")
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

    def _from_segment(self, header: FrameHeader, segment: Segment) -> Unpacked | None:
        if (pixels := segment.view(header.seq)) is None:
            return None
        if self._changes(header):
            return self._converted(header, _viewed(header, pixels.data))
        if self._options.zero_copy:
            self._views = [view for view in self._views if view() is not None]
            if len(self._views) < _MOST_VIEWS:
                self._views.append(weakref.ref(pixels))
                return header, _viewed(header, pixels.data)
            if not self._has_warned:
                template = "%d zero-copy frames of %s are being kept, so further ones are copies"
                self._log.warning(template, _MOST_VIEWS, header.stream)
                self._has_warned = True
        np.copyto(copy := self._memory(len(pixels)), pixels)
        return header, _viewed(header, copy.data)

    def _memory(self, length: int) -> NDArray[np.uint8]:
        """Return memory that the application has let go of, since fresh pages are slow."""
        for watch in tuple(self._spare):
            if len(watch.memory) == length:
                with suppress(ValueError):  # another has pushed it out
                    self._spare.remove(watch)
                    return watched(watch.memory, self._spare.append)
        return watched(aligned_array((length,), np.dtype(np.uint8)), self._spare.append)

    def _new_frame(self, size: Size, format: str) -> Frame:
        return Frame.from_buffer(
            self._memory(pixel_format(format).frame_bytes(size)).data, size, format
        )

    def _changes(self, header: FrameHeader) -> bool:
        return bool(self._rescale) or self._options.format not in (None, header.format)

    def _converted(self, header: FrameHeader, frame: Frame) -> Unpacked:
        if self._rescale:
            return self._rescale(header, frame, self._new_frame)
        format = self._options.format
        if format is None or format == frame.format:
            return header, frame
        before, after = pixel_format(frame.format), pixel_format(format)
        tone_map = after.depth == 8 and not (before.has_alpha and after.has_alpha)
        return header, resize(frame, out_format=format, tone_map=tone_map)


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
