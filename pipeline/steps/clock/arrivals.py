"""Times a camera's frames by when they arrive."""

from collections import deque

LEAST_STEP = 0.002  # seconds between two frames; Matroska counts in milliseconds

_LONGEST_SPREAD = 3.0  # seconds; a timeline that is further behind leaps, and leaves a gap
_SHORTEST_STALL = 0.5
_STEADY = 8  # frames, from which the next can be foretold


class Arrivals:
    """Learns a camera's rhythm, and says where a frame belongs that has no usable timestamp."""

    def __init__(self) -> None:
        self._recent = deque[float](maxlen=32)  # since the last stall
        self.interval: float | None = None  # between frames, on average
        self._is_backlog = self._was_backlog = False

    def note(self, arrival: float, waited: float) -> None:
        """Call it for every frame. `waited` is the time since the one before."""
        usual, self._was_backlog = self.interval or 0.0, self._is_backlog
        if self._is_backlog:
            self._is_backlog = waited < usual / 4
        elif len(self._recent) >= _STEADY and waited > max(_SHORTEST_STALL, 4 * usual):
            self._is_backlog = True
            self._recent.clear()
        if not self._is_backlog:
            self._recent.append(arrival)
        if len(self._recent) > 2:
            self.interval = (self._recent[-1] - self._recent[0]) / (len(self._recent) - 1)

    def place(self, last: float, now: float, waited: float) -> float:
        """Return the time of the frame that was just noted. `last` is that of the one before.

        The frames that a stall has held up keep the camera's rhythm, and if too few come it was a
        pause. A timeline that is otherwise off comes back at half or double speed.
        """
        if self._is_backlog:
            time = min(now, last + (self.interval or 0))
        elif now - last - waited > (_SHORTEST_STALL if self._was_backlog else _LONGEST_SPREAD):
            time = now
        else:
            time = min(max(now, last + waited / 2), last + 2 * waited)
        return max(time, last + LEAST_STEP)
