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
        self._time: float | None = None
        self._due = self._behind = 0.0

    def wait_for(self, frame_time: float, period: float) -> None:
        if self._time is None:
            self._time, self._due = frame_time, time.monotonic()
        step = min(frame_time - self._time, max(LONGEST_PAUSE, period))
        gained = min(self._behind, step * _CATCH_UP)
        self._due, self._behind = self._due + step - gained, self._behind - gained
        self._time, early = frame_time, self._due - time.monotonic()
        if early > 0:
            self._context.sleep(early)
        elif -early > _MOST_LATE:
            self._due -= early
            self._behind = min(self._behind - early, _MOST_BEHIND) * self._catches_up
