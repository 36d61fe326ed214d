"""Finds each frame's pts where a stream's timestamps follow the order of decoding.

That is so in AVI, and in an MP4 that was made from a bare stream. Frames come out of a decoder in
the order of showing, so each then gets the earliest timestamp that is still unused.
"""

from collections import deque
from typing import Any

import av
from av.video.frame import PictureType

from pipeline.core.info import SourceInfo

_MOST_PENDING = 256


class Order:
    """Is told of each packet that goes into a decoder, and asked of each frame that comes out."""

    def __init__(self, info: SourceInfo, reorder_depth: int) -> None:
        self._lacks_pts = self._is_dealing = info.pts != "stated"
        self._may_deal = reorder_depth > 0
        self._delay = reorder_depth * self._lacks_pts  # in frames
        self._period = round(info.period / (info.tick or 1))
        self._pending: deque[int] = deque(maxlen=_MOST_PENDING)  # the packets', by their stamps
        self._unused: deque[int] = deque(maxlen=_MOST_PENDING)
        self._last: int | None = None

    def add(self, packet: Any) -> None:
        if not self._may_deal or packet.pts is None:
            return
        if self._last is not None and packet.pts < self._last and not self._lacks_pts:
            self._may_deal = self._is_dealing = False  # they do tell the order of showing
        self._last = packet.pts
        if not packet.is_discard:
            self._pending.append(packet.pts)
            self._unused.append(packet.pts)

    def take(self, frame: av.VideoFrame) -> int | None:
        """Return the frame's pts, in its stream's ticks."""
        if (pts := frame.pts) is None or not (self._may_deal and pts in self._pending):
            return pts
        place = self._pending.index(pts)
        self._is_dealing |= place > 0 and frame.pict_type == PictureType.B
        # Only a B-frame overtakes. Before any other, a packet that has not come gives no frame.
        for _ in range(0 if frame.pict_type == PictureType.B else place):
            self._pending.popleft()
            self._unused.popleft()
        self._pending.remove(pts)
        if self._is_dealing:
            # AVI's frame is due when the one that pushes it out is. That tells where a gap lies.
            later = min(self._delay, len(self._unused) - 1)
            pts = self._unused[later] - later * self._period
            self._unused.popleft()
            return pts
        self._unused.remove(pts)
        return pts

    def clear(self) -> None:
        """The decoder has been flushed."""
        self._pending.clear()
        self._unused.clear()
        self._last = None
