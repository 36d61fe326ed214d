"""Tells from the sizes of a camera's packets that something may be moving."""

import math
from collections import deque

from pipeline.core.packet import Packet

_REMEMBERED = 200  # packets
_LEAST_KNOWN = 8
_USUAL = 0.9  # the share of quiet packets that are no larger than the usual size
_RISE, _JUMP = 1.1, 3.0  # times that size, for several packets and for one
_SLACK = 24  # bytes
_TELLING = 0.1  # of a keyframe's size; in larger packets, noise hides what moves
_AS_LARGE = 0.9  # of a keyframe's size; then keyframes are no whole pictures, as with intra-refresh
_LONGEST_BLIND = 3.2  # seconds between two keyframes, that are left to such packets


class SizeHint:
    """A rise that comes at the same place in every group of pictures is only the encoder's own."""

    def __init__(self) -> None:
        self._quiet = deque[int](maxlen=_REMEMBERED)
        self._usual, self._unsorted = math.inf, 0
        self._group, self._last_group = deque[int](), deque[int]()
        self._rises = deque[bool](maxlen=4)
        self._latest = -math.inf
        self._keyframe: Packet | None = None
        self._last_length = 0.0  # the seconds of the group before

    def push(self, packet: Packet, is_quiet: bool) -> bool:
        """Tell whether this packet is a reason to look. `is_quiet` says that it may be learnt."""
        is_reordered, self._latest = packet.time < self._latest, max(self._latest, packet.time)
        if packet.is_keyframe:
            self._last_group, self._group = self._group, deque()
            self._last_length = packet.time - (self._keyframe or packet).time
            self._keyframe = packet
        if packet.is_keyframe or is_reordered:
            return False
        size, before = packet.size, self._last_group.popleft() if self._last_group else 0
        usual = max(self._usual, before) + _SLACK
        self._rises.append(size > _RISE * usual)
        if len(self._group) < _REMEMBERED:
            self._group.append(size * is_quiet)
        if is_quiet:
            self._learn(size)
        return size > _JUMP * usual or sum(self._rises) > 1 or self._would_miss(packet.time)

    def _would_miss(self, time: float) -> bool:
        """Tell whether something could come and go with no sign in either keyframes or sizes."""
        if self._usual == math.inf or not (keyframe := self._keyframe):
            return True
        is_long = max(self._last_length, time - keyframe.time) > _LONGEST_BLIND
        return self._usual > (_TELLING if is_long else _AS_LARGE) * keyframe.size

    def _learn(self, size: int) -> None:
        self._quiet.append(size)
        self._unsorted += 1
        if self._unsorted >= _LEAST_KNOWN:
            self._usual, self._unsorted = sorted(self._quiet)[int(_USUAL * len(self._quiet))], 0
