"""The pauses between attempts to reach a camera or a server."""

_FIRST = 0.25  # seconds
_STEADY_SECONDS = 1.0  # a connection that lasts this long starts them afresh


class Backoff:
    """Each pause is about twice the last, up to `most` seconds."""

    def __init__(self, most: float) -> None:
        self._most, self._next = most, _FIRST

    def after(self, lasted: float) -> float:
        """Return the pause after an attempt that has worked for so many seconds."""
        import random

        pause = min(_FIRST if lasted > _STEADY_SECONDS else self._next, self._most)
        self._next = 2 * pause
        # Jitter keeps the cameras behind one switch from all coming back in step.
        return pause * random.uniform(0.5, 1)
