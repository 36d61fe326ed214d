"""Plays a source at its own speed."""

import time

from pipeline.core.context import Context
from pipeline.core.plan import LONGEST_PAUSE

_MOST_LATE = 0.25  # seconds; beyond this, late frames no longer come in a burst
_CATCH_UP, _MOST_BEHIND = 0.25, 30.0  # a share of each frame's time, and seconds


class Pacer:
    """Holds each frame back until its time. One that `catches_up` makes up for delays slowly."""

    def __init__(self, context: Context, catches_up: bool) -> None:
        self._context, self._catches_up = context, catches_up
        self._time = self._due = self._behind = 0.0
        self._frames = 0

    def wait_for(self, frame_time: float, period: float) -> None:
        if not self._frames:
            self._time, self._due = frame_time, time.monotonic()
        step = min(frame_time - self._time, max(LONGEST_PAUSE, period))
        gained = min(self._behind, step * _CATCH_UP)
        self._due, self._behind = self._due + step - gained, self._behind - gained
        self._time, early = frame_time, self._due - time.monotonic()
        # The first frame has had to open the outputs, and no burst is to make up for that.
        most_late = 0 if self._frames == 1 else _MOST_LATE
        self._frames += 1
        if early > 0:
            self._context.sleep(early)
        elif -early > most_late:
            self._due -= early
            self._behind = min(self._behind - early, _MOST_BEHIND) * self._catches_up
