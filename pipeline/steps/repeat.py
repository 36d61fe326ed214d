"""An output's `fps`: a constant rate, by repeating frames and leaving them out."""

import math
from collections.abc import Iterator
from fractions import Fraction

from msgspec import structs

from pipeline.core.picture import ROUNDING, Delivery
from pipeline.core.plan import LONGEST_PAUSE
from pipeline.report.counters import OutputStats


class ConstantRate:
    """Each tick gets the frame that is shown then, or one that is just about to be.

    A frame is never held back. Its repeats come with the next one, which tells how many are due.
    """

    def __init__(self, rate: Fraction, is_paced: bool, stats: OutputStats) -> None:
        self._rate, self._period, self._stats = rate, 1 / float(rate), stats
        self._longest_fill = max(LONGEST_PAUSE, 2 * self._period) if is_paced else math.inf
        self._tick = self._seq = 0
        self._last: Delivery | None = None
        self._is_used = True  # the last frame has had a tick

    def push(self, frame: Delivery) -> Iterator[Delivery]:
        margin = min(frame.source.period, self._period) / 2
        due = frame.time - margin + ROUNDING
        if not self._last or due - self._time > self._longest_fill:  # an outage stays a gap
            self._tick = math.ceil(due / self._period)
        yield from self._fill(due, frame.source.started_ns)
        self._last, self._is_used = frame, False
        if self._time < due + 2 * margin:
            yield self._repeat(frame.source.started_ns)

    def finish(self, end: float, now_ns: int) -> Iterator[Delivery]:
        """`end` is the time until which the last frame is shown."""
        yield from self._fill(end - self._period / 2, now_ns)

    @property
    def _time(self) -> float:
        return self._tick * self._period

    def _fill(self, until: float, started_ns: int) -> Iterator[Delivery]:
        while self._last and self._time < until:
            yield self._repeat(started_ns)
        self._stats.skipped += not self._is_used
        self._is_used = True

    def _repeat(self, started_ns: int) -> Delivery:
        assert self._last
        source = structs.replace(
            self._last.source, time=self._time, duration=self._period, started_ns=started_ns
        )
        self._stats.repeated += self._is_used
        self._tick, self._seq, self._is_used = self._tick + 1, self._seq + 1, True
        return structs.replace(self._last, seq=self._seq - 1, rate=self._rate, source=source)
