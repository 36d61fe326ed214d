"""The bounded queue between two of a stream's threads."""

import threading
import time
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
        self._is_gathering = False  # the consumer wants no wake-up until half is full
        self.is_idle = True  # it is empty, and its consumer has finished with the last item

    def put(self, item: T, plan: QueuePlan, weight: int = FRAME, patience: float = 0) -> list[T]:
        """Returns the items that had to make room. Raises Stopped if `item` is refused.

        A queue that drops first waits for room, for so many seconds.
        """
        limit = plan.depth * FRAME
        with self._changed:
            if patience > 0 and self._weight >= limit:
                self._changed.wait_for(lambda: self._weight < limit or self._closed, patience)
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
            if not self._is_gathering or 2 * self._weight >= limit:
                self._changed.notify_all()
            return dropped

    def await_more(self, deadline: float, gathers: bool) -> bool:
        """For the consumer: tell whether there is another item by this monotonic time.

        One that `gathers` sleeps until then in any case, unless the queue fills or is closed.
        """
        with self._changed:
            if not (self._items or self._closed) and (left := deadline - time.monotonic()) > 0:
                self._is_gathering = gathers
                self._changed.wait(left)
                self._is_gathering = False
            return bool(self._items)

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
