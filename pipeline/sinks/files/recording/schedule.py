"""When a recording's next segment is due."""

import math

_ROUNDING = 1e-4  # of a frame's time, in seconds


class Schedule:
    """A new segment is due every `length` seconds from the first one's start."""

    def __init__(self, length: float) -> None:
        self.length, self._due = length, -math.inf
        self._origin: float | None = None

    def start(self, time: float) -> None:
        origin = self._origin = time if self._origin is None else self._origin
        self._due = origin + ((time - origin + _ROUNDING) // self.length + 1) * self.length

    def is_due(self, time: float) -> bool:
        return time + _ROUNDING >= self._due
