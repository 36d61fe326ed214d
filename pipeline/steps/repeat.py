"""An output's `fps`: repeats frames, so that each tick of a constant rate has one."""

from collections.abc import Iterator
from fractions import Fraction

from msgspec import structs

from pipeline.core.picture import Delivery


class Repeater:
    """Takes frames whose `seq` is their first tick, and gives one numbered frame for each tick.

    A frame's repeats come with the next frame. They are made behind the output's queue, so they do
    not fill it, and they also cover for frames that it has dropped.
    """

    def __init__(self, fps: Fraction, longest_fill: float) -> None:
        self._fps, self._interval, self._longest_fill = fps, 1 / float(fps), longest_fill
        self._last: Delivery | None = None
        self._origin = 0.0  # the time of tick 0
        self._tick = self._seq = 0
        self.repeats = 0

    def push(self, frame: Delivery) -> Iterator[Delivery]:
        if not self._last:
            self._origin = frame.time - frame.seq * self._interval
        elif (frame.seq - self._tick) * self._interval <= self._longest_fill:
            yield from self._fill(frame.seq, frame.source.started_ns)
        self._last, self._tick = frame, frame.seq
        yield self._next(frame, frame.source.started_ns)

    def finish(self, end: float, now_ns: int) -> Iterator[Delivery]:
        """Repeat the last frame until the time `end`."""
        return self._fill((end - self._origin) / self._interval - 0.5, now_ns)

    def _fill(self, until: float, started_ns: int) -> Iterator[Delivery]:
        while self._last and self._tick < until:
            self.repeats += 1
            yield self._next(self._last, started_ns)

    def _next(self, frame: Delivery, started_ns: int) -> Delivery:
        time = self._origin + self._tick * self._interval
        source = structs.replace(
            frame.source, time=time, duration=self._interval, started_ns=started_ns
        )
        self._tick, self._seq = self._tick + 1, self._seq + 1
        return structs.replace(frame, seq=self._seq - 1, rate=self._fps, source=source)
