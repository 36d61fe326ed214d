"""A stream's own time, which always rises, and which frames a limit on the rate lets through."""

import math
from fractions import Fraction

from pipeline.core.picture import Picture

LONGEST_PAUSE = 5.0  # seconds; of a live source, or that pacing makes for a gap
_LONGEST_GAP = 3600.0  # a pts that jumps further is broken, not late
_JITTER = 0.4  # of a frame's time: how early it may come and still pass a limit


class Timeline:
    """Follows pts where it can be trusted; else the frame rate, or a live source's arrivals."""

    def __init__(self, is_live: bool) -> None:
        self._is_live = is_live
        self._time = self._arrival = self._borrowed = 0.0
        self._pts: float | None = None
        self._has_begun = False

    def advance(self, picture: Picture, arrival: float) -> float:
        """The picture's time, in seconds from the first one's."""
        pts, waited = picture.pts, arrival - self._arrival
        step = -1.0 if pts is None or self._pts is None else pts - self._pts
        if self._is_live:
            if step <= 0 or abs(step - waited) > LONGEST_PAUSE:  # as after a reconnect
                step = max(waited, 0.001)
        elif not 0 < step <= _LONGEST_GAP:
            # Time borrowed for a repeated or misplaced pts is paid back, or the clip would grow.
            is_slip = pts is not None and self._pts is not None and -1 < step <= 0
            self._borrowed = self._borrowed + picture.period - step if is_slip else 0.0
            step = picture.period
        elif self._borrowed:
            repaid = min(self._borrowed, step - min(step, picture.period) / 2)
            self._borrowed, step = self._borrowed - repaid, step - repaid
        self._time += step * self._has_begun
        self._pts, self._arrival, self._has_begun = pts, arrival, True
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
