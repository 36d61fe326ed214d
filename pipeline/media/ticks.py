"""Turns packets' times into ticks that a container takes, changing as little as can be."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from msgspec import structs

from pipeline.core.packet import Packet

LONGEST_MP4_STEP = 2**30 - 2**24  # ticks; a first packet may be moved back by as much again
SHORTEST_GIF_STEP = 2  # hundredths of a second; browsers take one for ten

# Ticks from decoding to showing. Beyond 2^28, FFmpeg's reader ignores all of an MP4's reordering.
_LONGEST_DELAY, _REORDERING = 2**28 - 1, 2**22
_LONGEST_FRAGMENT, _LONGEST_LEAD = 1.5, 600.0  # seconds
# A second has between these numbers of ticks. With more, a long pause would overflow MP4's fields.
_LEAST_TICKS, _MOST_TICKS = 30_000, 60_000
_ROUNDING = 0.0016  # seconds, between two times that are rounded to milliseconds, perhaps twice


def tick_for(rate: Fraction) -> Fraction:
    """A frame lasts a whole number of ticks, unless the rate is some odd average."""
    ticks = rate.numerator * -(-_LEAST_TICKS // rate.numerator)
    return Fraction(1, min(ticks, _MOST_TICKS))


class Grid:
    """Puts frames back on their constant rate, which Matroska and FLV have rounded."""

    def __init__(self, rate: Fraction, origin: float) -> None:
        self.tick, self._period, self._origin = tick_for(rate), 1 / float(rate), origin
        self._phase: float | None = None

    def snap(self, packet: Packet) -> Packet:
        """A frame that is off the grid keeps its time, and begins a new one."""
        if self._phase is None or self._near(packet.time - self._phase) is None:
            self._phase = self._origin + round((packet.time - self._origin) / self.tick) * self.tick
        time = self._phase + (self._near(packet.time - self._phase) or 0)
        delay, duration = (self._near(s) or s for s in (packet.delay, packet.duration))
        return structs.replace(packet, time=time, delay=delay, duration=duration)

    def _near(self, seconds: float) -> float | None:
        whole = round(seconds / self._period) * self._period
        return whole if abs(whole - seconds) <= _ROUNDING else None


class Ticks(NamedTuple):
    pts: int
    dts: int
    duration: int


class Ticker:
    """Serves one file, which starts at `origin`. `rates` has each track's ticks a second.

    A time that steps back is moved on, since no container takes it. A pause that is too long to
    state is shared out among the packets after it.
    """

    def __init__(
        self, origin: float, rates: Mapping[int, float], least_step: int, longest_step: int | None
    ) -> None:
        self._origin, self._rates = origin, rates
        self._least_step, self._longest_step = least_step, longest_step
        self._last: dict[int, Ticks] = {}
        self._ends = dict.fromkeys(rates, -math.inf)  # in ticks
        self._early_by = 0  # ticks
        self._earliest = math.inf  # of the packets so far
        self._floor: float | None = None  # once one is in the file, none can come before this

    def needs_flush(self, packet: Packet) -> bool:
        """Tell whether the muxer is to be flushed before this packet."""
        return False

    def note_flush(self, is_asked_for: bool) -> None:
        self._fix_floor()

    def ticks(self, packet: Packet) -> Ticks:
        rate, last = self._rates[packet.track], self._last.get(packet.track)
        self._earliest = min(self._earliest, decoded := self._decoded(packet))
        pts, dts = round((packet.time - self._origin) * rate), round(decoded * rate)
        lowest = self._lowest(packet, last)
        dts = dts if lowest is None else max(dts, lowest)
        duration = self._duration(packet, dts - last.dts if last else None)
        if self._longest_step:
            before = last.dts if last else dts if lowest is None else lowest
            excess = max(dts - before - self._longest_step, 0)
            pts, dts, duration = pts - excess, dts - excess, min(duration, self._longest_step)
            pts = self._within_reach(pts, dts)
        ticks = self._last[packet.track] = Ticks(max(pts, dts), dts, duration)
        self._ends[packet.track] = max(self._ends[packet.track], ticks.pts + duration)
        return ticks

    def end_of(self, track: int) -> float:
        return self._origin + self._ends[track] / self._rates[track]

    def _within_reach(self, pts: int, dts: int) -> int:
        """Show frames early that are decoded before a long pause, and shown after it.

        They move together, and so keep their order.
        """
        if pts - dts <= _LONGEST_DELAY:
            return pts
        if not 0 < pts - self._early_by - dts <= _LONGEST_DELAY:
            self._early_by = pts - dts - (_LONGEST_DELAY - _REORDERING)
        return pts - self._early_by

    def _decoded(self, packet: Packet) -> float:
        return packet.time - self._origin - packet.delay

    def _fix_floor(self) -> None:
        if self._floor is None and self._earliest < math.inf:
            self._floor = self._earliest

    def _lowest(self, packet: Packet, last: Ticks | None) -> int | None:
        """Return the least dts that the packet may have."""
        if last:
            return last.dts + self._least_step
        return None if self._floor is None else round(self._floor * self._rates[packet.track])

    def _duration(self, packet: Packet, step: int | None) -> int:
        ticks = round(packet.duration * self._rates[packet.track])
        return max(ticks, self._least_step) if packet.duration else 0


class HybridTicker(Ticker):
    """Serves an MP4 that is written in fragments, and that ends as a plain one.

    FFmpeg moves some times unseen, and aborts at the end if a later packet steps back from those.
    So each such move is made here, and FFmpeg is left to cut no fragment by itself.
    """

    _fragment_start = math.inf
    _latest = -math.inf  # of the frames' times
    _opening: frozenset[int] = frozenset()  # the tracks that have had no packet since the flush
    _is_flushed_at_will = False  # and so before the next packet has said how long the last one is

    def needs_flush(self, packet: Packet) -> bool:
        # A frame that is held would push back a reordered one that began the next fragment.
        is_next = packet.is_video and packet.time > self._latest
        return is_next and self._decoded(packet) > self._fragment_start + _LONGEST_FRAGMENT

    def note_flush(self, is_asked_for: bool) -> None:
        self._fragment_start, self._opening = math.inf, frozenset(self._rates)
        self._is_flushed_at_will |= is_asked_for

    def ticks(self, packet: Packet) -> Ticks:
        decoded, zero = self._decoded(packet), min(self._earliest, 0.0)
        if packet.is_video and 0 not in self._last and zero < decoded < _LONGEST_LEAD:
            # Or the first frame would be shown early, from the very start of the file.
            packet, decoded = structs.replace(packet, delay=packet.delay + decoded - zero), zero
        if packet.is_video:
            self._latest = max(self._latest, packet.time)
        self._fragment_start = min(self._fragment_start, decoded)
        ticks = super().ticks(packet)
        self._fix_floor()  # the very first packet may be taken for the file's 0
        if self._opening:
            self._opening -= {packet.track}
        return ticks

    def _lowest(self, packet: Packet, last: Ticks | None) -> int | None:
        if last and packet.track in self._opening:  # it must not overlap the last fragment
            return last.dts + max(last.duration, self._least_step)
        return super()._lowest(packet, last)

    def _duration(self, packet: Packet, step: int | None) -> int:
        duration = max(super()._duration(packet, step), 1)  # or FFmpeg would make one up
        return (
            min(duration, step)
            if step and self._is_flushed_at_will and packet.is_video
            else duration
        )
