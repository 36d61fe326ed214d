"""The packets that wait for a live source's decoder. Adding one never waits for the decoder."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from pipeline.core.info import SourceInfo
from pipeline.core.packet import Packet

MOST_BYTES = 64 << 20

Event = TypeVar("Event")


@dataclass
class Skipped:
    """Stands for a run of packets that the decoder had no time for, or that nobody wanted."""

    info: SourceInfo
    first: float  # the time of the earliest
    last: float  # and of the latest
    packets: int = 0
    keyframes: int = 0
    is_unwanted: bool = False


class Backlog(Generic[Event]):
    """When its packets are more than `lag` seconds old, the oldest go, up to a keyframe.

    A `Skipped` takes their place. Events between the packets are never given up.
    """

    def __init__(self, lag: float) -> None:
        self._lag_ns, self._bytes = lag * 1e9, 0
        self._items: deque[Packet | Skipped | Event] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._is_closed = self._is_idle = self._needs_keyframe = False

    def put(self, item: Packet | Skipped | Event) -> None:
        with self._changed:
            if not isinstance(item, Packet):
                self._items.append(item)
            elif self._needs_keyframe and not item.is_keyframe:
                self._skip(item)
            else:
                self._items.append(item)
                self._bytes, self._needs_keyframe = self._bytes + item.size, False
                if item.is_keyframe or self._bytes > MOST_BYTES:
                    self._catch_up(item.started_ns - self._lag_ns)
            self._is_idle = False
            self._changed.notify_all()

    def wait_until_idle(self, seconds: float) -> bool:
        """Tell whether, within this time, the consumer has finished with every item."""
        with self._changed:
            return self._changed.wait_for(lambda: self._is_idle, seconds)

    def close(self) -> None:
        """End the iteration after the items that are already here."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()

    def __iter__(self) -> Iterator[Packet | Skipped | Event]:
        while True:
            with self._changed:
                while not self._items:
                    if self._is_closed:
                        return
                    self._is_idle = True
                    self._changed.notify_all()
                    self._changed.wait()
                item = self._items.popleft()
                self._bytes -= item.size if isinstance(item, Packet) else 0
            yield item

    def _catch_up(self, oldest_ns: float) -> None:
        waiting, self._items = self._items, deque()
        while waiting:
            if not isinstance(item := waiting[0], Packet):
                self._items.append(waiting.popleft())
                continue
            is_alone = len(waiting) == 1 and item.is_keyframe  # however large, it gets its turn
            is_in_time = item.started_ns >= oldest_ns and (self._bytes <= MOST_BYTES or is_alone)
            if is_in_time and (item.is_keyframe or not self._needs_keyframe):
                self._items += waiting
                self._needs_keyframe = False
                return
            waiting.popleft()
            self._bytes -= item.size
            self._skip(item)

    def _skip(self, packet: Packet) -> None:
        self._needs_keyframe = True
        run = self._items[-1] if self._items else None
        if not isinstance(run, Skipped) or run.is_unwanted:
            self._items.append(run := Skipped(packet.info, packet.time, packet.time))
        run.first, run.last = min(run.first, packet.time), max(run.last, packet.time)
        run.packets, run.keyframes = run.packets + 1, run.keyframes + packet.is_keyframe
