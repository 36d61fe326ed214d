"""Turns packets' times into ticks that a container takes, changing as little as can be."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.core.packet import Packet

LONGEST_MP4_STEP = 2**30 - 2**24  # ticks; a first packet may be moved back by as much again


class Ticks(NamedTuple):
    pts: int
    dts: int
    duration: int


@dataclass
class TrackTicks:
    """One track's. A time that steps back is moved on, since no container takes it.

    A pause of hours, which MP4 cannot state, is shared out among the packets after it.
    """

    rate: float  # ticks a second
    least_step: int
    longest_step: int | None
    last: Ticks | None = None

    def of(self, packet: Packet, origin: float, floor: float, is_guess: bool) -> Ticks:
        """`floor` is the least dts. A duration that `is_guess` is no longer than the last step."""
        shown, last = packet.time - origin, self.last
        pts, dts = round(shown * self.rate), round((shown - packet.delay) * self.rate)
        duration = round(packet.duration * self.rate)
        lowest = dts if floor == -math.inf else round(floor)
        dts = max(dts, lowest)
        if last:
            dts = max(dts, last.dts + self.least_step)
            duration = min(duration, dts - last.dts) if is_guess else duration
        if self.longest_step:
            before = last.dts if last else lowest
            excess = max(dts - before - self.longest_step, 0)
            pts, dts, duration = pts - excess, dts - excess, min(duration, self.longest_step)
        self.last = Ticks(max(pts, dts), dts, duration)
        return self.last
