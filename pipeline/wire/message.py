"""A frame as an application receives it."""

import time
from operator import attrgetter
from typing import cast

from pipeline.wire.header import FrameHeader
from scaler import Frame, Geometry


class Message:
    """A message holds one `frame`, the `header` that describes it, and where it came from.

    `missed` counts the stream's frames that were lost just before this one. `latency_ms` runs from
    the source's read until the message was handed out. `received_ns` is on the monotonic clock.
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
        """Maps points and boxes in this frame back to the source's."""
        return self.header.geometry

    @property
    def motion(self) -> list[tuple[int, int, int, int]] | None:
        """What moves, as boxes (x0, y0, x1, y1) in the source. None if nothing watches."""
        boxes = self.header.motion
        return list(boxes) if isinstance(boxes, tuple) else None

    def __repr__(self) -> str:
        return f"<Message {self.stream} {self.seq}: {self.frame!r}>"
