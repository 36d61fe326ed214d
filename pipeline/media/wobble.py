"""Takes the wobble out of the timestamps of sound that is unbroken."""

from collections import deque
from statistics import median

from msgspec import structs

from pipeline.core.packet import Packet

_REACH = 16  # packets, on either side
_LONGEST_HOLD = 0.45  # seconds; a pipe interleaves over little more
_LEAST, _MOST = 0.003, 0.06  # seconds: less is rounding, and more is a real gap or overlap


class Steadier:
    """Gives each packet the median of the times that its neighbours imply for it.

    A median keeps a real gap where it is, and follows a drift. Times that never step both forward
    and back pass unchanged.
    """

    def __init__(self) -> None:
        self._held: deque[Packet] = deque()
        # How far each packet's time is from where counting puts it.
        self._offsets: deque[float] = deque(maxlen=2 * _REACH + 1)
        self._counted = 0.0
        self._since_forward = self._since_back = 2 * _REACH

    def push(self, packet: Packet) -> list[Packet]:
        offset = packet.time - self._counted
        step = offset - self._offsets[-1] if self._offsets else 0
        self._since_forward = 0 if step > _LEAST else self._since_forward + 1
        self._since_back = 0 if step < -_LEAST else self._since_back + 1
        self._counted += packet.duration
        self._offsets.append(offset)
        self._held.append(packet)
        held, due = self._held, []
        while len(held) > _REACH or (len(held) > 1 and packet.time - held[0].time > _LONGEST_HOLD):
            due.append(self._next())
        return due

    def flush(self) -> list[Packet]:
        return [self._next() for _ in range(len(self._held))]

    def _next(self) -> Packet:
        own, packet = self._offsets[-len(self._held)], self._held.popleft()
        if max(self._since_forward, self._since_back) >= 2 * _REACH:
            return packet
        steady = median(offset for offset in self._offsets if abs(offset - own) < _MOST)
        return structs.replace(packet, time=packet.time + steady - own)
