"""Work that a slow disk must not make a recording wait for."""

import threading
from collections.abc import Callable

from pipeline.core.context import Context, StreamThread
from pipeline.core.errors import reason


class Chore:
    """Does `work` on a thread of its own: every so many seconds, when woken, and at the end."""

    def __init__(
        self, job: str, context: Context, work: Callable[[], None], seconds: float
    ) -> None:
        self._job, self._log, self._work, self._seconds = job, context.log, work, seconds
        self._woken, self._is_closing = threading.Event(), False
        self._thread = StreamThread(target=self._run, name=f"{job} {context.name}", daemon=True)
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
            try:
                self._work()
            except Exception as error:  # it may pass, and nobody else would do this work
                self._log.error("cannot %s a recording: %s", self._job, reason(error))
