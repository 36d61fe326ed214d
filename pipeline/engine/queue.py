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
    """When full, it gives up its oldest item or makes the producer wait, as the plan says."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self._weight = stop, 0
        self._items: deque[tuple[T, int]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = False
        self.is_idle = True  # it is empty, and its consumer has finished with the last item

    def put(self, item: T, plan: QueuePlan, weight: int = FRAME) -> list[T]:
        """Returns the items that had to make room. Raises Stopped if `item` is refused."""
        limit = plan.depth * FRAME
        with self._changed:
            while self._weight >= limit and not plan.drops and not self._closed:
                if self._stop.is_set():
                    raise Stopped
                self._changed.wait(STOP_POLL)
            if self._closed:
                raise Stopped
            dropped = []
            while self._weight >= limit:
                dropped.append(self._take())
            self._items.append((item, weight))
            self._weight, self.is_idle = self._weight + weight, False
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
                while not self._items:
                    if self._closed:
                        return
                    self.is_idle = True
                    self._changed.wait()
                item = self._take()
                self._changed.notify_all()
            yield item

    def _take(self) -> T:
        item, weight = self._items.popleft()
        self._weight -= weight
        return item
