"""Buffers that are used again, since fresh pages are slow."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

_MOST_IDLE = 3  # enough to refill a job's queue; more would only outlast a camera's burst
_SHRINK_EVERY = 16  # leases

T = TypeVar("T")


class Lease(Generic[T]):
    """A pool's buffer. It goes back when the last reference to the lease is gone."""

    __slots__ = ("_idle", "buffer")

    def __init__(self, buffer: T, idle: deque[T]) -> None:
        self.buffer, self._idle = buffer, idle

    def __del__(self) -> None:
        self._idle.append(self.buffer)


class Pool(Generic[T]):
    """Never waits and never runs dry. The queues that hold its leases are what bound it."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._idle: deque[T] = deque(maxlen=_MOST_IDLE)
        self._leases = 0

    def lease(self) -> Lease[T]:
        self._leases += 1
        if self._leases % _SHRINK_EVERY == 0 and len(self._idle) > 1:
            self._idle.popleft()  # what a past backlog needed is given up bit by bit
        # The buffer that came back last is the likeliest to be in cache.
        return Lease(self._idle.pop() if self._idle else self._make(), self._idle)
