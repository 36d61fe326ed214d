"""Completes a source's description with its first picture, before anything flows."""

from collections import deque
from collections.abc import Callable

from pipeline.core.info import SourceInfo
from pipeline.core.packet import Orphans, Packet
from pipeline.core.picture import Hold
from pipeline.core.plan import SourcePlan
from pipeline.engine.control import Control
from pipeline.engine.trunk import Emit, Item

_MOST_HELD = 20_000  # packets, which is some minutes of audio


class Preroll:
    """Holds a stream's first items until its video is known, which only a decoder can tell.

    It then calls `open` with the whole description, and sends everything where that says.
    """

    def __init__(
        self, plan: SourcePlan, control: Control, open: Callable[[SourceInfo], Emit]
    ) -> None:
        self._needs_picture, self._control, self._open = plan.awaits_picture, control, open
        self._held: deque[Packet | Orphans | Hold] = deque()
        self._emit: Emit | None = None

    def push(self, item: Item) -> None:
        if self._emit:
            self._emit(item)
            return
        if isinstance(item, Orphans | Hold):
            self._held.append(item)
            return
        if not isinstance(item, Packet) or (item.is_video and not self._needs_picture):
            self._emit = self._open(item.info)
            while self._held:
                self._emit(self._held.popleft())
            self._emit(item)
            return
        self._held.append(item)
        oldest = self._held[0]
        if len(self._held) > _MOST_HELD and isinstance(oldest, Packet) and not oldest.is_video:
            self._held.popleft()
            template = "%s has minutes of sound before its video, which are cut"
            self._control.log.warning(template, self._control.label)
