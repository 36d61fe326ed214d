"""Runs a live source's decoding beside its trunk."""

from contextlib import suppress

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import Stopped
from pipeline.core.packet import Packet
from pipeline.core.plan import SourcePlan
from pipeline.engine.backlog import Backlog
from pipeline.engine.branch import DecodeBranch, EndOfReading, Restart
from pipeline.engine.control import Control


class DecodeThread:
    """Takes a branch's items at once, and has the branch handle them when it can."""

    def __init__(self, branch: DecodeBranch, plan: SourcePlan, control: Control) -> None:
        self._branch, self._control = branch, control
        self._backlog = Backlog[Restart | EndOfReading](plan.decode_lag or 0)
        self._thread = control.start("decode", self._run)

    def handle(self, item: Packet | Restart | EndOfReading) -> None:
        self._backlog.put(item)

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
