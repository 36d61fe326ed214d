"""A frame as an application receives it."""

import time
from operator import attrgetter
from typing import cast

from pipeline.wire.header import FrameHeader
from scaler import Frame, Geometry


class Message:
    """One frame with its number, time and origin, from `frames`, a `Subscriber` or a callback.

    Attributes:
        frame: The picture, as a `scaler.Frame`.
        header: Every field of the frame's header, as docs/wire.md describes them.
        stream: The name of the stream that made the frame.
        seq: The frame's number in its output, from 0.
        pts: The frame's timestamp in seconds, or None if the source gives none.
        endpoint: The ZeroMQ endpoint that the frame came from, or None if it came from this
            process.
        topic: The topic on which the frame was published.
        missed: The number of the stream's frames that were lost just before this one.
        latency_ms: The milliseconds from reading the source to making this message.
        received_ns: When the frame arrived, by `time.perf_counter_ns`. On Linux that is the
            clock of `time.monotonic_ns`.
    """

    __slots__ = ("endpoint", "frame", "header", "latency_ms", "missed", "received_ns", "topic")

    # These run no Python code, in which a Ctrl-C could land between a frame and its number.
    stream = cast(str, property(attrgetter("header.stream")))
    seq = cast(int, property(attrgetter("header.seq")))
    pts = cast(float | None, property(attrgetter("header.pts")))

    def __init__(
        self,
        header: FrameHeader,
        frame: Frame,
        *,
        endpoint: str | None,
        topic: str,
        missed: int,
        received_ns: int,
    ) -> None:
        self.header, self.frame, self.endpoint, self.topic = header, frame, endpoint, topic
        self.missed, self.received_ns = missed, received_ns
        self.latency_ms = (time.time_ns() - header.captured_ns) / 1e6

    @property
    def geometry(self) -> Geometry:
        """The `Geometry` that maps points and boxes between this frame and the source."""
        return self.header.geometry

    @property
    def motion(self) -> list[tuple[int, int, int, int]] | None:
        """A box (x0, y0, x1, y1) for each thing that moves, in the upright source's pixels.

        The list is empty if nothing moves. The value is None if the stream does not watch for
        motion.
        """
        boxes = self.header.motion
        return list(boxes) if isinstance(boxes, tuple) else None

    def __repr__(self) -> str:
        return f"<Message {self.stream} {self.seq}: {self.frame!r}>"
