"""An output's `fps`: repeats frames, so that each tick of a constant rate has one."""

import math
from collections.abc import Iterator
from fractions import Fraction

from msgspec import structs

from pipeline.core.picture import Delivery

_LATE_TICKS = 2  # for which a paced frame is awaited, before the last one is repeated


class Repeater:
    """Takes frames whose `seq` is their first tick, and gives one numbered frame for each tick.

    A frame's repeats come with the next frame, unless `repeat` has been called for them. They are
    made behind the output's queue, so they do not fill it, and they also cover for frames that it
    has dropped.
    """

    def __init__(self, fps: Fraction, longest_fill: float) -> None:
        self._fps, self._interval, self._longest_fill = fps, 1 / float(fps), longest_fill
        self._last: Delivery | None = None
        self._is_shown = True  # the last frame has had a tick
        self._origin = 0.0  # the time of tick 0
        self._tick = self._seq = 0
        self._came = 0.0  # when the last frame did, by the monotonic clock
        self.repeats = self.overtaken = 0

    def push(self, frame: Delivery, now: float = 0.0) -> Iterator[Delivery]:
        if not self._last:
            self._origin = frame.time - frame.seq * self._interval
            self._tick = frame.seq
        elif (frame.seq - self._tick) * self._interval <= self._longest_fill:
            yield from self._fill(frame.seq, frame.source.started_ns)
        self.overtaken += not self._is_shown
        self._last, self._is_shown, self._came = frame, False, now
        if frame.seq >= self._tick:  # or else a repeat has had its tick, and it takes the next
            self._tick = frame.seq
            yield self._next(frame, frame.source.started_ns)

    @property
    def due(self) -> float | None:
        """When to call `repeat`, by the clock of `push`, if no frame has come by then."""
        waited = (self._tick - self._last.seq) * self._interval if self._last else math.inf
        return (
            self._came + waited + _LATE_TICKS * self._interval
            if waited <= self._longest_fill
            else None
        )

    def repeat(self, now_ns: int) -> Iterator[Delivery]:
        return self._fill(self._tick + 1, now_ns)

    def finish(self, end: float, now_ns: int) -> Iterator[Delivery]:
        """Repeat the last frame until the time `end`."""
        return self._fill(
            max((end - self._origin) / self._interval - 0.5, self._tick + (not self._is_shown)),
            now_ns,
        )

    def _fill(self, until: float, started_ns: int) -> Iterator[Delivery]:
        while self._last and self._tick < until:
            self.repeats += self._is_shown
            yield self._next(self._last, started_ns)

    def _next(self, frame: Delivery, started_ns: int) -> Delivery:
        time = self._origin + self._tick * self._interval
        source = structs.replace(
            frame.source, time=time, duration=self._interval, started_ns=started_ns
        )
        self._tick, self._seq, self._is_shown = self._tick + 1, self._seq + 1, True
        return structs.replace(frame, seq=self._seq - 1, rate=self._fps, source=source)
