"""The bounded queue between two of a stream's threads."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import Stopped
from pipeline.core.plan import QueuePlan

T = TypeVar("T")


class BoundedQueue(Generic[T]):
    """When full, it gives up its oldest item or makes the producer wait, as its plan says."""

    def __init__(self, plan: QueuePlan, stop: threading.Event) -> None:
        self._depth, self._drops, self._stop = plan.depth, plan.drops, stop
        self._items: deque[T] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = False

    def put(self, item: T) -> T | None:
        """Returns the item that had to make room, if any. Raises Stopped if `item` is refused."""
        with self._changed:
            while len(self._items) >= self._depth and not self._drops and not self._closed:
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
