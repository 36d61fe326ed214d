"""Work that a slow disk must not make a recording wait for."""

import threading
from collections.abc import Callable

from pipeline.core.context import StreamThread


class Chore:
    """Does `work` on a thread of its own: every so many seconds, when woken, and at the end."""

    def __init__(self, name: str, work: Callable[[], None], seconds: float) -> None:
        self._work, self._seconds = work, seconds
        self._woken, self._is_closing = threading.Event(), False
        self._thread = StreamThread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def close(self, seconds: float | None = None) -> None:
        """Wait, for at most so long, until the work has been done a last time."""
        self._is_closing = True
        self._woken.set()
        self._thread.join(seconds)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._woken.wait(self._seconds)
            self._woken.clear()
            is_last = self._is_closing
            self._work()
