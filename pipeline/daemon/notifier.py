"""Calls an application's `on_event` where it can hold up no frame."""

import threading
from collections import deque
from collections.abc import Callable

from pipeline.core.event import Event
from pipeline.core.logs import Log

_MOST_WAITING = 10_000


class Notifier:
    """Makes the calls in order, on a thread that exists only while there are any to make."""

    def __init__(self, on_event: Callable[[Event], object], changed: threading.Condition) -> None:
        self._on_event, self._changed, self._log = on_event, changed, Log()
        self._waiting = deque[Event]()
        self._thread: threading.Thread | None = None

    @property
    def is_idle(self) -> bool:
        """The function itself cannot wait for its own return, so to it this is always true."""
        return self._thread in (None, threading.current_thread())

    def add(self, event: Event) -> None:
        with self._changed:
            if len(self._waiting) >= _MOST_WAITING:
                self._log.warning("on_event does not keep up, and loses events")
                self._waiting.popleft()
            self._waiting.append(event)
            if not self._thread:
                self._thread = threading.Thread(target=self._run, name="on_event", daemon=True)
                self._thread.start()

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._waiting:
                    self._thread = None
                    self._changed.notify_all()
                    return
                event = self._waiting.popleft()
            try:
                self._on_event(event)
            except BaseException as error:  # even sys.exit, which would end only this thread
                self._log.error("on_event raised %s", repr(error))
