"""The bounded queue between two of a stream's threads."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from pipeline.context import STOP_POLL
from pipeline.errors import Stopped

JOB_DEPTH = 2
LIVE_DEPTH = 8  # rides out the closing of a segment, or a short stall of the disk

T = TypeVar("T")


class Channel(Generic[T]):
    """When full, a lossy channel gives up its oldest item; any other makes the producer wait."""

    def __init__(self, depth: int, lossy: bool, stop: threading.Event) -> None:
        self._depth, self._lossy, self._stop = depth, lossy, stop
        self._items: deque[T] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = False

    def put(self, item: T) -> T | None:
        """Returns the item that had to make room, if any. Raises Stopped if `item` is refused."""
        with self._changed:
            while len(self._items) >= self._depth and not self._lossy and not self._closed:
                if self._stop.is_set():
                    raise Stopped
                self._changed.wait(STOP_POLL)
            if self._closed:
                raise Stopped
            self._items.append(item)
            self._changed.notify()
            return self._items.popleft() if len(self._items) > self._depth else None

    def close(self) -> None:
        """Take no more items. Those already here still come out."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[T]:
        while True:
            with self._changed:
                while not self._items and not self._closed:
                    self._changed.wait()
                if not self._items:
                    return
                item = self._items.popleft()
                self._changed.notify()
            yield item
