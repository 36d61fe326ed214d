"""Keeps a live source's packets from its decoder while no output wants their pictures."""

import math
from typing import NamedTuple

from msgspec import structs

from pipeline.core.packet import Packet
from pipeline.core.picture import ROUNDING
from pipeline.engine.backlog import Skipped
from pipeline.steps.select import Wanted

_MOST_HELD = 16 << 20  # bytes


class Unwanted(NamedTuple):
    """Comes before packets that were held back. No picture up to this time is for an output."""

    until: float


class Deferral:
    """Holds packets back until the next keyframe, which makes them needless.

    If a picture is wanted before that after all, the decoder catches up. So that it seldom has to,
    a group that is expected to have a wanted picture is decoded as it comes.
    """

    def __init__(self) -> None:
        self._held: list[Packet] = []
        self._bytes = 0
        self._keyframe: float | None = None  # the time of the last
        self._group_end = math.inf  # when the next is expected
        self._awaited = -math.inf  # the time of a wanted packet, whose picture may take more

    @property
    def is_closed(self) -> bool:
        return bool(self._held)

    def push(self, packet: Packet, wanted: Wanted) -> list[Packet | Skipped | Unwanted]:
        items, time = [], packet.time
        if packet.is_keyframe:
            items = self.flush()
            if self._keyframe is not None:
                self._group_end = 2 * time - self._keyframe - packet.duration / 2
            self._keyframe = time
        if time + ROUNDING >= min(wanted.any, wanted.keyframe if packet.is_keyframe else math.inf):
            self._awaited = time
        is_due = wanted.reached + ROUNDING < self._awaited or wanted.any < self._group_end
        if not (is_due or self._bytes > _MOST_HELD):
            self._held.append(packet)
            self._bytes += packet.size
            return items
        if held := self._release():
            items.append(Unwanted(max(each.time for each in held)))
            # The decoder is not to blame for their age.
            items += [structs.replace(each, started_ns=packet.started_ns) for each in held]
        return [*items, packet]

    def flush(self) -> list[Packet | Skipped | Unwanted]:
        """Give up the packets that are held."""
        if not (held := self._release()):
            return []
        times, keyframes = [packet.time for packet in held], int(held[0].is_keyframe)
        run = Skipped(held[0].info, min(times), max(times), len(held), keyframes, is_unwanted=True)
        return [run]

    def _release(self) -> list[Packet]:
        held, self._held, self._bytes = self._held, [], 0
        return held
