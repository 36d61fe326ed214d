"""An output's `when`: holds its newest packets, and lets through those that an event has."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pipeline.core.packet import Packet
from pipeline.core.picture import ROUNDING, Delivery
from pipeline.core.plan import LONGEST_PAUSE, When
from pipeline.report.events import Events, Spell

MOST_BYTES = 64 << 20

_OVERHEAD = 1000  # bytes that a packet takes beside its data

Item = Packet | Delivery


class Skip(NamedTuple):
    """Stands for frames that no event has."""

    frames: int


@dataclass(eq=False)
class Take:
    """The run of frames that an event has. It comes out of the gate after the last of them."""

    first: float  # the start of its first spell
    start: float  # the time of its first frame
    last: float = -math.inf  # the end of its last spell
    latest: float = -math.inf  # the time of its last frame
    end: float = -math.inf  # until which that is shown
    is_cut: bool = False  # its sink has been told of its end


@dataclass
class _Group:
    """A keyframe and what follows it, less the frames that have been let through."""

    start: float
    latest: float
    frames: deque[Item] = field(default_factory=deque)


class Gate:
    """A take begins with a whole group of pictures, and ends where that leaves no hole.

    It stays open until no later event could need a frame of its last group. Such an event goes on
    in the same take, so no frame comes out twice.
    """

    def __init__(self, when: When, events: Events, on_overflow: Callable[[], None]) -> None:
        self._when, self._events, self._on_overflow = when, events, on_overflow
        self._groups, self._others, self._bytes = deque[_Group](), deque[Packet](), 0
        self._orphans = 0  # frames whose keyframe is gone
        self._may_wait = True  # for the verdict on motion, which raw frames are too large for
        self.take: Take | None = None
        self.reached = self.needs_from = events.newest - when.before - when.after

    def push(self, item: Item) -> None:
        """Call `advance` afterwards."""
        if isinstance(item, Packet) and not item.is_video:
            self._others.append(item)
        elif self._groups or item.is_keyframe:
            if item.is_keyframe:
                self._groups.append(_Group(item.time, item.time))
            group, self._may_wait = self._groups[-1], isinstance(item, Packet)
            group.frames.append(item)
            group.latest, self.reached = max(group.latest, item.time), max(self.reached, item.time)
        else:
            self._orphans += 1
            return
        self._bytes += item.size + _OVERHEAD

    def advance(self, now: float = -math.inf) -> Iterator[Item | Skip | Take]:
        """Give all that is decided, if no frame before `now` is still to come. Infinity ends it."""
        self.reached = max(self.reached, now)
        judged, spells = self._events.known(self._when, self.reached)
        is_last = now == math.inf
        decided = judged if self._may_wait and not is_last else self.reached
        horizon = decided - self._when.before  # no event that is yet to come can reach before it
        while self._groups:
            frame = self._next_frame()
            own = self._spells_of(frame, spells) if frame else []
            if frame and (own or self._fills_hole(frame)):
                yield from self._release(frame, own)
            elif self._end_of_first() <= horizon + ROUNDING:
                yield from self._drop_first()
            elif self._bytes > MOST_BYTES:
                self._on_overflow()
                yield from self._drop_first()
            else:
                break
        if orphans := self._orphans:
            self._orphans = 0
            yield Skip(orphans)
        oldest = self._groups[0].start if self._groups else horizon
        yield from self._others_before(self.take.end) if self.take else ()
        while self._others and not self.take and _is_past(self._others[0], oldest):
            self._bytes -= self._others.popleft().size + _OVERHEAD
        self.needs_from = oldest - self._when.after

    def clear(self) -> None:
        """Give up all that it holds. It goes on at a keyframe."""
        self.take, self._bytes, self._orphans = None, 0, 0
        self._groups.clear()
        self._others.clear()

    def _next_frame(self) -> Item | None:
        return next((group.frames[0] for group in self._groups if group.frames), None)

    def _end_of_first(self) -> float:
        """A group from before an outage does not lead up to what comes after it."""
        following = self._groups[1].start if len(self._groups) > 1 else math.inf
        return min(following, self._groups[0].latest + LONGEST_PAUSE)

    def _spells_of(self, frame: Item, spells: list[Spell]) -> list[Spell]:
        """Return the spells that want the next frame."""
        # The newest group may yet end before a spell that is known ahead of it needs any.
        is_whole, first = len(self._groups) > 1, self._groups[0]
        reach = self._end_of_first() - ROUNDING if is_whole else first.latest + ROUNDING
        latest_start = reach + self._when.before
        earliest_end = frame.time - frame.delay - self._when.after - ROUNDING
        return [each for each in spells if each.start < latest_start and each.end >= earliest_end]

    def _fills_hole(self, frame: Item) -> bool:
        """A reordered frame is shown before one that has been let through."""
        return bool(self.take and frame.time < self.take.latest and not frame.is_keyframe)

    def _release(self, frame: Item, spells: list[Spell]) -> Iterator[Item | Skip]:
        if not self._groups[0].frames:
            self._groups.popleft()
        self._groups[0].frames.popleft()
        self._bytes -= frame.size + _OVERHEAD
        take = self.take = self.take or Take(math.inf, frame.time)
        for spell in spells:
            take.first, take.last = min(take.first, spell.start), max(take.last, spell.end)
        if frame.time < take.start:  # it needs the group before
            yield Skip(1)
            return
        take.latest = max(take.latest, frame.time)
        take.end = max(take.end, frame.time + frame.duration)
        yield from self._others_before(take.end)
        yield frame

    def _others_before(self, time: float) -> Iterator[Packet]:
        assert self.take
        while self._others and self._others[0].time < time - ROUNDING:
            self._bytes -= (packet := self._others.popleft()).size + _OVERHEAD
            if not _is_past(packet, self.take.start):
                yield packet

    def _drop_first(self) -> Iterator[Item | Skip | Take]:
        if take := self.take:
            yield from self._others_before(take.end)
            yield take
            self.take = None
        frames = self._groups.popleft().frames
        self._bytes -= sum(frame.size + _OVERHEAD for frame in frames)
        yield Skip(len(frames))


def _is_past(packet: Packet, time: float) -> bool:
    """A subtitle may still be on show then, but audio must begin afresh."""
    return packet.time + packet.duration * (packet.kind != "audio") < time - ROUNDING
