"""The bounded queue between two of a stream's threads."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import Stopped
from pipeline.core.plan import QueuePlan

# What an item weighs. Packets are small, and come in bursts.
FRAME, PACKET = 64, 1

T = TypeVar("T")


class BoundedQueue(Generic[T]):
    """When full, it gives up its oldest item or makes the producer wait, as its plan says."""

    def __init__(self, plan: QueuePlan, stop: threading.Event) -> None:
        self.plan, self._stop, self._weight = plan, stop, 0
        self._items: deque[tuple[T, int]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = False

    def put(self, item: T, weight: int = FRAME) -> list[T]:
        """Returns the items that had to make room. Raises Stopped if `item` is refused."""
        with self._changed:
            while self._is_full() and not self.plan.drops and not self._closed:
                if self._stop.is_set():
                    raise Stopped
                self._changed.wait(STOP_POLL)
            if self._closed:
                raise Stopped
            dropped = []
            while self._is_full():
                dropped.append(self._take())
            self._items.append((item, weight))
            self._weight += weight
            self._changed.notify_all()
            return dropped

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
                item = self._take()
                self._changed.notify_all()
            yield item

    def _is_full(self) -> bool:
        return self._weight >= self.plan.depth * FRAME

    def _take(self) -> T:
        item, weight = self._items.popleft()
        self._weight -= weight
        return item
