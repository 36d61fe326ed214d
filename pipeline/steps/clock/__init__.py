"""Decides each packet's time, for all tracks together, just after demuxing.

A stream's timeline counts seconds from the start of its source. It runs on through splices, loops
and reconnects, and all that comes later reads it from the packets. A clock gives each packet its
`time` and `delay`, and a `duration` where the video's is missing. It reads no clock itself: a
packet says when it arrived.
"""

from collections.abc import Iterable, Iterator
from typing import Protocol

from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.core.plan import ClockKind
from pipeline.steps.clock.camera import CameraClock
from pipeline.steps.clock.file import FileClock


class Clock(Protocol):
    @property
    def epoch(self) -> float | None:
        """The monotonic time of the timeline's 0, for a source that has a time of its own."""

    def stamp(self, packets: Iterable[Packet], start: float = 0.0) -> Iterator[Packet]:
        """Time one reading of the source, whose own start goes to `start` on the timeline.

        A camera's reading follows its last one instead, after as long as it was away.
        """


def make_clock(kind: ClockKind, log: Log, label: str) -> Clock:
    if kind in ("file", "count"):
        return FileClock(counts=kind == "count")
    return CameraClock(kind, log, label)
