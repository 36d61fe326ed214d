"""Cuts one reading of a source down to `start`, `end` and a number of frames."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import closing

from pipeline.core.errors import PipelineError
from pipeline.core.info import UNKNOWN
from pipeline.core.logs import Log
from pipeline.core.packet import Items, Packet
from pipeline.core.picture import ROUNDING, Picture
from pipeline.core.plan import Demand, SourcePlan
from pipeline.core.timeline import Place, Window

_MOST_LAG = 5.0  # seconds by which a file's sound may come after its pictures
_MOST_EARLY_SOUND = 20_000  # packets, which is some minutes


class Trim:
    """No packet comes out before the first picture, which sets the stream's clock.

    If nothing is decoded, each of the video's packets follows a picture without pixels.
    """

    def __init__(self, plan: SourcePlan, most: float, label: str, log: Log) -> None:
        self._demand, self._is_live, self._label, self._log = plan.demand, plan.is_live, label, log
        self._most, self.count = most, 0
        self.is_cut = False  # the source had more

    def apply(self, items: Items) -> Items:
        demand = self._demand
        window = Window(demand) if demand.start or demand.end < math.inf else None
        packets, waiting = _PacketTrim(demand, self._most), deque[Packet]()
        wants_pictures = bool(demand.rates)
        with closing(items):
            for item in items:
                if isinstance(item, Packet):
                    waiting += packets.push(item)
                elif not wants_pictures:
                    packets.note(item)
                else:
                    place = window and window.place(item)
                    if not place or place is Place.INSIDE:
                        self.count += 1
                        yield item
                    if self.count >= self._most or (place and place is Place.AFTER):
                        wants_pictures = False
                        packets.end_sound(item)
                if waiting:
                    yield from self._release(waiting)
                if not wants_pictures and packets.is_done(self._is_live):
                    self.is_cut = True
                    break
        if not self.count:
            raise PipelineError(self._why_empty(window.position if window else 0, packets.reached))

    def _release(self, waiting: deque[Packet]) -> Iterator[Picture | Packet]:
        if not self.count and not self._demand.rates:
            # The sound may have begun first.
            first = next((packet for packet in waiting if packet.is_video), None)
            if first:
                waiting.remove(first)
                waiting.appendleft(first)
        while waiting and (self.count or (waiting[0].is_video and not self._demand.rates)):
            packet = waiting.popleft()
            if packet.is_video and not self._demand.rates:
                self.count += 1
                yield _stand_in(packet)
            yield packet
        if len(waiting) > _MOST_EARLY_SOUND and not waiting[0].is_video:
            waiting.popleft()
            self._log.warning(
                "%s has minutes of sound before its video, which are cut", self._label
            )

    def _why_empty(self, *positions: float) -> str:
        start, last = self._demand.start, max(positions)
        if not last:
            return f"{self._label} has no frames"
        if last < start:
            return f"start is {start:g} s, but the last frame of {self._label} is at {last:.3f} s"
        return f"{self._label} has no frame from {start:g} s to {self._demand.end:g} s"


class _PacketTrim:
    """A copy begins at the keyframe before `start`, and has what its last frames depend on."""

    def __init__(self, demand: Demand, most: float) -> None:
        self._start, self._end = demand.start - ROUNDING, demand.end - ROUNDING
        self._sound_end, self._left = self._end, most
        self._wants_video, self._has_begun = demand.video_packets, not demand.start
        self._is_copy, self._wants_sound = demand.video_packets, demand.sound
        self._held: list[Packet] = []  # before the start, and then beyond the end
        self._heard: dict[int, float] = {}  # how far each track of sound has come
        self._info = UNKNOWN
        self.reached = 0.0

    def push(self, packet: Packet) -> list[Packet]:
        self._info = packet.info
        if not packet.is_video:
            end = self._heard[packet.track] = packet.clock + packet.duration
            if self._is_copy and not self._has_begun:
                self._held.append(packet)
                return []
            is_early = self._start > 0 and end <= self._start and not self._is_copy
            return [] if is_early or packet.clock >= self._sound_end else [packet]
        self.reached = max(self.reached, packet.clock)
        if not self._wants_video:
            return []
        if packet.clock - packet.delay >= self._end:
            self._wants_video = False
            return []
        if (
            not self._has_begun
            and packet.is_keyframe
            and packet.clock <= self._start + 2 * ROUNDING
        ):
            self._held = [p for p in self._held if _is_heard_after(p, packet.clock)]
        self._held.append(packet)
        if not (self._has_begun or packet.clock >= self._start) or packet.clock >= self._end:
            return []
        passed, self._held, self._has_begun = self._held, [], True
        return [packet for packet in passed if not packet.is_video or self._counts(packet)]

    def _counts(self, packet: Packet) -> bool:
        """Whether the limit on frames leaves room for it."""
        self._left -= 1
        if self._left == 0:
            self._wants_video = False
            self._sound_end = min(self._sound_end, self.reached + packet.duration)
        return self._left >= 0

    def end_sound(self, last: Picture) -> None:
        self._info = last.info
        end = (last.clock or 0) + last.span
        self._sound_end = min(self._sound_end, end)

    def note(self, picture: Picture) -> None:
        """Of one beyond the end, while the sound is still awaited."""
        self.reached = max(self.reached, picture.clock or math.inf)

    def is_done(self, is_live: bool) -> bool:
        sounds = [n for n, track in enumerate(self._info.tracks) if track.kind == "audio"]
        sounds *= self._wants_sound
        ends = [self._heard.get(track, -math.inf) for track in sounds]
        has_sound = all(end >= self._sound_end for end in ends)
        is_overdue = is_live or self.reached > self._sound_end + _MOST_LAG
        return not self._wants_video and (has_sound or is_overdue)


def _is_heard_after(packet: Packet, clock: float) -> bool:
    """A subtitle that began before is still to be seen."""
    return (
        not packet.is_video and packet.clock + packet.duration * (packet.kind != "audio") >= clock
    )


def _stand_in(packet: Packet) -> Picture:
    """By its time of decoding, which always rises."""
    picture = packet.stand_in()
    picture.clock, picture.started_ns = packet.clock - packet.delay, packet.started_ns
    return picture
