"""Holds a job's video back by one frame, so that a file's first and last frames can be told."""

import math
from collections.abc import Sequence

from msgspec import structs

from pipeline.core.packet import Packet
from pipeline.core.picture import LONGEST_FRAME, ROUNDING
from pipeline.media.tracks import shown_of

_MOST_REORDERED = 32
_LONGEST_DELAY = 600.0  # seconds
_LEAST_STEP, _MOST_STEP = 1e-4, 2e-3  # seconds, between two packets that are moved


class Lookahead:
    """Gives packets in runs. Each has one frame, and those that are sent after it but shown before.

    What an edit list hides goes with the frame before it, or else with the first.
    """

    def __init__(self) -> None:
        self._run: list[Packet] = []
        self._latest: Packet | None = None  # of those that are shown
        self._count = 0

    def push(self, packet: Packet) -> list[Packet]:
        run = []
        if not packet.is_hidden:
            if self._latest and (packet.time > self._latest.time or self._count > _MOST_REORDERED):
                run, self._run, self._latest, self._count = self._run, [], None, 0
            self._latest, self._count = self._latest or packet, self._count + 1
        self._run.append(packet)
        return _in_order(run)

    def flush(self, end: float | None, slack: float) -> list[Packet]:
        """Give the last run, with its last frame held until `end` or up to `slack` longer."""
        run, last, self._run, self._latest, self._count = self._run, self._latest, [], None, 0
        if not last:
            return run
        while run[-1].is_hidden:  # nothing that is shown refers to it
            run.pop()
        own = last.time + last.duration
        if end is None or end <= last.time + ROUNDING or end <= own <= end + slack:
            end = own
        run[run.index(last)] = structs.replace(last, duration=end - last.time)
        if end - last.time > LONGEST_FRAME:  # MP4 takes its length from the last one decoded
            run[-1] = structs.replace(run[-1], duration=end - run[-1].time)
        return _in_order(run)


def _in_order(run: list[Packet]) -> list[Packet]:
    """Where a source has a frame shown before it is decoded, decode those before it sooner.

    Frames that follow a long pause are decoded after it too, since MP4 cannot state every delay.
    """
    first = math.inf  # the earliest time from a place on
    for place in reversed(range(len(run))):
        packet, first = run[place], min(first, run[place].time)
        if packet.time - packet.delay < first - _LONGEST_DELAY:
            run[place] = structs.replace(packet, delay=packet.time - first + _LONGEST_DELAY)
    for place in reversed(range(len(run) - 1)):
        packet, following = run[place : place + 2]
        latest = (
            following.time - following.delay - min(max(packet.info.tick, _LEAST_STEP), _MOST_STEP)
        )
        if packet.time - packet.delay > latest + ROUNDING and not following.is_hidden:
            run[place] = structs.replace(packet, delay=packet.time - latest)
    return run


def first_shown(run: Sequence[Packet]) -> tuple[Packet, bool]:
    """Return the first frame that a file shows if it begins with this run, and whether any is lost.

    A frame that leads its keyframe may or may not need the group of pictures before.
    """
    shown = [packet for packet in run if not packet.is_hidden] or [run[0]]
    count = len(shown)
    if any(packet.time < run[0].time for packet in shown):
        decoded = shown_of((packet.data for packet in run), run[0].info.tracks[0])
        shown = [p for p in shown if p.time >= run[0].time or p.data.pts in decoded] or [run[0]]
    return min(shown, key=lambda packet: packet.time), len(shown) < count
