"""Tells whether one connection to a source is giving frames."""

import math
import time

from pipeline.core.errors import PipelineError
from pipeline.core.packet import Packet
from pipeline.core.plan import SourcePlan
from pipeline.engine.control import Control
from pipeline.engine.group import Group

_UNDECODABLE = "sends data, but no frame that can be decoded"
_FIRST_FRAME_TIMEOUTS = 3  # since a camera may be far from its next keyframe


class Watchdog:
    """Marks the stream as running at the first frame, and gives up on data that brings none."""

    def __init__(self, plan: SourcePlan, control: Control) -> None:
        self.plan, self._control = plan, control
        self._deadline: float | None = None  # it runs from the first data since the last frame
        self._has_marked = self.has_picture = False
        self._expected = math.inf  # since when the decoder has owed a picture
        self._alive_since: float | None = None

    def note_data(self) -> None:
        """Call it for whatever is read. Raises PipelineError once that has long been in vain."""
        self._control.check()
        if self.plan.watchdog:
            now, deadline = time.monotonic(), self._deadline
            if deadline is None:
                timeouts = 1 if self._alive_since else _FIRST_FRAME_TIMEOUTS
                self._deadline = now + timeouts * self.plan.watchdog
            if now > (deadline or math.inf):
                raise PipelineError(f"{self._control.label} {_UNDECODABLE}")

    def note_packet(self, packet: Packet) -> None:
        """Call it for each of the video's packets, from the first keyframe on."""
        stats = self._control.stats
        stats.arrivals.append(packet.started_ns)
        if packet.is_keyframe and packet.info.tracks:
            self._control.group = Group(packet)
        elif packet.info.tracks and self._control.group:
            self._control.group.add(packet)
        if not self.plan.demand.pictures:
            self._mark_running()
        if self.plan.watches == "packets":
            self._deadline, self._alive_since = None, self._alive_since or time.monotonic()
            if (packet.started_ns / 1e9 - self._expected) > (self.plan.watchdog or math.inf):
                stats.note_trouble(f"{self._control.label} {_UNDECODABLE}")

    def expect_picture(self) -> None:
        """Call it for a keyframe that goes to the decoder."""
        self._expected = min(self._expected, time.perf_counter_ns() / 1e9)

    def note_picture(self) -> None:
        self.has_picture = True
        self._mark_running()

    def _mark_running(self) -> None:
        self.feed()
        if not (self._has_marked or self._control.stop.is_set()):
            self._has_marked, self._control.stats.state = True, "running"
            if self.plan.reconnects:
                self._control.log.info("receiving from %s", self._control.label)

    def close(self) -> float:
        """End the connection's say in the stream's state. Returns how long it gave frames."""
        since, self._alive_since, self._has_marked = self._alive_since, None, True
        return time.monotonic() - since if since else 0.0

    def feed(self) -> None:
        """Call it for a frame that is sound, even if no output is to have it."""
        self._expected = math.inf
        self._deadline, self._alive_since = None, self._alive_since or time.monotonic()
