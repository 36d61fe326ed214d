"""A stream's own time, which always rises, and which of its frames the outputs take."""

import math
from collections.abc import Callable
from enum import Enum, auto
from fractions import Fraction

from pipeline.core.info import SourceInfo
from pipeline.core.picture import ROUNDING, Picture
from pipeline.core.plan import LONGEST_PAUSE, Demand

_LONGEST_GAP = 3600.0  # a pts that jumps further is broken, not late
_JITTER = 0.4  # of a frame's time: how early it may come and still pass a limit


class Timeline:
    """Follows pts where it can be trusted; else the frame rate, or a live source's arrivals."""

    def __init__(self, is_live: bool) -> None:
        self._is_live = is_live
        self._time = self._arrival = self._borrowed = 0.0
        self._pts: float | None = None
        self._info: SourceInfo | None = None
        self._shift = self._duration = 0.0

    def advance(self, picture: Picture, arrival: float) -> float:
        """The picture's time, in seconds from the first one's."""
        pts = picture.pts if picture.clock is None else picture.clock
        waited = arrival - self._arrival
        step = -1.0 if pts is None or self._pts is None else pts - self._pts
        if picture.clock is not None and picture.info is not self._info:  # a loop or a reconnect
            step = max(waited, 0.001) if self._is_live else self._duration
            self._shift = self._time + step * bool(self._info) - picture.clock
        elif self._is_live and picture.clock is not None:  # its source has closed the jumps
            step = max(picture.clock + self._shift - self._time, 0.001)
        elif self._is_live:
            if step <= 0 or abs(step - waited) > LONGEST_PAUSE:
                step = max(waited, 0.001)
        elif not 0 < step <= _LONGEST_GAP:
            # Time borrowed for a repeated or misplaced pts is paid back, or the clip would grow.
            is_slip = pts is not None and self._pts is not None and -1 < step <= 0
            self._borrowed = self._borrowed + picture.period - step if is_slip else 0.0
            step = picture.period
        elif self._borrowed:
            repaid = min(self._borrowed, step - min(step, picture.period) / 2)
            self._borrowed, step = self._borrowed - repaid, step - repaid
        self._time += step * bool(self._info)
        self._pts, self._arrival, self._info = pts, arrival, picture.info
        if picture.clock is not None:
            self._duration = picture.span
        return self._time


class RateLimit:
    """Passes the first frame in each 1/rate of a second."""

    def __init__(self, rate: Fraction) -> None:
        self._rate, self._slot = rate, -1

    def passes(self, picture: Picture) -> bool:
        early = _JITTER / max(self._rate, picture.rate or self._rate)
        slot, last = math.floor((picture.time + early) * self._rate), self._slot
        self._slot = max(slot, last)
        return slot > last


class Place(Enum):
    BEFORE = auto()
    INSIDE = auto()
    AFTER = auto()


class Window:
    """Where each picture of one reading lies against `start` and `end`."""

    def __init__(self, demand: Demand) -> None:
        self._start, self._end = demand.start - ROUNDING, demand.end - ROUNDING
        self._timeline = Timeline(is_live=False)
        self._first: float | None = None
        self.position = 0.0  # the last picture's, from the source's start

    def place(self, picture: Picture) -> Place:
        if self._first is None:
            self._first = max((picture.pts if picture.clock is None else picture.clock) or 0, 0)
        self.position = self._first + self._timeline.advance(picture, 0)
        if self.position < self._start:
            return Place.BEFORE
        return Place.INSIDE if self.position < self._end else Place.AFTER


def forecast(demand: Demand) -> Callable[[Picture], bool] | None:
    """Tells a source whether an output will take a frame, by the very rules that will decide it.

    Ask about each frame in turn. None if all will be taken.
    """
    if not demand.start and not all(demand.rates):
        return None
    window, timeline = Window(demand), Timeline(is_live=False)
    limits = [RateLimit(rate) for rate in demand.rates if rate]

    def is_taken(picture: Picture) -> bool:
        if window.place(picture) is not Place.INSIDE:
            return False
        picture.time = timeline.advance(picture, 0)
        passes = [limit.passes(picture) for limit in limits]
        return any(passes) or len(limits) < len(demand.rates)

    return is_taken
