"""Runs a live source's decoding beside its trunk."""

from collections.abc import Sequence
from contextlib import suppress

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import Stopped
from pipeline.core.packet import Packet
from pipeline.core.plan import SourcePlan
from pipeline.engine.backlog import Backlog
from pipeline.engine.branch import DecodeBranch, EndOfReading, Item, Restart
from pipeline.engine.control import Control
from pipeline.engine.deferral import Deferral, Unwanted
from pipeline.engine.watchdog import Watchdog


class DecodeThread:
    """Takes a branch's items at once, and has the branch handle them when it can."""

    def __init__(self, branch: DecodeBranch, plan: SourcePlan, control: Control) -> None:
        self._branch, self._control, self._defers = branch, control, plan.defers
        self._backlog = Backlog[Restart | Unwanted | EndOfReading](plan.decode_lag or 0)
        self._deferral, self._watchdog = Deferral(), Watchdog(plan, control)
        self._thread = control.start("decode", self._run)

    def handle(self, item: Packet | Restart | EndOfReading) -> None:
        items: Sequence[Item] = [item]
        if isinstance(item, Restart):
            assert item.watchdog
            self._deferral, self._watchdog = Deferral(), item.watchdog
        elif isinstance(item, EndOfReading):
            items = [*self._deferral.flush(), item]
        elif self._defers and self._watchdog.has_picture:
            wanted = self._branch.selector.wanted(self._control.idle(), item.time)
            if watcher := self._branch.watcher:
                wanted = watcher.widen(wanted, item)
            items = self._deferral.push(item, wanted)
        for each in items:
            self._backlog.put(each)
        if self._deferral.is_closed:
            self._watchdog.feed()
        elif isinstance(item, Packet) and item.is_keyframe:
            self._watchdog.expect_picture()

    def wait(self) -> None:
        """Return once the branch has handled every item so far."""
        while not self._backlog.wait_until_idle(STOP_POLL):
            self._control.check()

    def close(self) -> None:
        """Returns once the branch has handled every item."""
        self._backlog.close()
        self._thread.join()

    def _run(self) -> None:
        try:
            for item in self._backlog:
                if self._control.stop.is_set():
                    self._branch.discard(item)
                    continue
                with suppress(Stopped):
                    self._branch.handle(item)
        finally:
            self._branch.close()
