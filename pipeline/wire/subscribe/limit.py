"""A subscriber's `max_fps`."""

import math

from pipeline.wire.header import FrameHeader

_JITTER = 0.4  # of a frame's time: how early it may come and still pass


class Limit:
    """Takes the first of one run's frames in each 1/rate of a second, by their own times."""

    def __init__(self, rate: float) -> None:
        self._rate, self._origin, self._last, self._slot = rate, 0.0, math.inf, -1

    def admits(self, header: FrameHeader) -> bool:
        time = header.captured_ns / 1e9 if header.pts is None else header.pts
        if time < self._last or not abs(time - self._origin) < 1e12:  # they have begun afresh
            self._origin, self._slot = time, -1
        fps = header.fps[0] / header.fps[1] if header.fps else 0
        slot = math.floor((time - self._origin + _JITTER / max(self._rate, fps)) * self._rate)
        is_new, self._last, self._slot = slot > self._slot, time, max(slot, self._slot)
        return is_new
