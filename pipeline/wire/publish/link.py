"""Keeps `latest` frames fresh on a link that cannot carry them all. It reads no clock."""

import math

_MOST_WAIT = 0.25  # seconds behind the frames that are on their way
_MEASURE_SECONDS, _TRUST_SECONDS = 0.1, 2.0  # for a rate
_SETTLE_SECONDS = 0.02  # for ZeroMQ to hand a frame to the kernel
_MOST_UNASKED = 24 << 10  # bytes
_TURN_SECONDS = 0.5  # for which a topic that was refused keeps its place in line


class Link:
    """Follows one TCP connection. ZeroMQ bounds its queue in frames, which may be seconds."""

    def __init__(self) -> None:
        self._queued = self._acked = 0  # bytes that have not reached the peer, and those that have
        self._busy: tuple[float, int] | None = None  # since when, and what was acked by then
        self._rate, self._measured = math.inf, -math.inf
        self._admitted: dict[bytes, float] = {}  # when each topic last was
        self._refused: dict[bytes, float] = {}

    def admits_unasked(self, size: int) -> bool:
        """A few small frames need no look at a link that was clear, which takes system calls."""
        is_clear = not (self._busy or self._refused) and self._queued + size <= _MOST_UNASKED
        self._queued += size * is_clear
        return is_clear

    def admits(self, topic: bytes, size: int, now: float, unacked: int, acked: int) -> bool:
        """Decide on a frame, given the kernel's two counts. Topics that must wait take turns."""
        self._follow(now, unacked, acked)
        own = self._admitted.get(topic, -math.inf)
        is_overtaking = any(
            now - refused < _TURN_SECONDS and self._admitted.get(other, -math.inf) < own
            for other, refused in self._refused.items()
        )
        if self._queued and (is_overtaking or self._queued > self._rate * _MOST_WAIT):
            self._refused[topic] = now
            return False
        self._refused.pop(topic, None)
        self._queued, self._admitted[topic] = self._queued + size, now
        return True

    def _follow(self, now: float, unacked: int, acked: int) -> None:
        self._queued, self._acked = max(self._queued - (acked - self._acked), unacked), acked
        if not unacked and now - max(self._admitted.values(), default=0) > _SETTLE_SECONDS:
            self._queued = 0  # ZeroMQ may have dropped some
        if not (unacked and self._busy):
            self._busy = (now, acked) if unacked else None
        elif now - self._busy[0] >= _MEASURE_SECONDS:
            rate = (acked - self._busy[1]) / (now - self._busy[0])
            self._rate = rate if self._rate == math.inf else (self._rate + rate) / 2
            self._busy, self._measured = (now, acked), now
        if now - self._measured > _TRUST_SECONDS:
            self._rate = math.inf
