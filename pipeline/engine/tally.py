"""Counts an output's frames as written, once they are."""

from collections import deque
from collections.abc import Callable

from pipeline.report.counters import DropReason, OutputStats, Times
from pipeline.report.timing_log import Row


class Tally:
    """A recording's frames wait in its encoder and its muxer, so their figures wait here."""

    def __init__(
        self, stream: str, output: str, stats: OutputStats, log_row: Callable[[Row], None] | None
    ) -> None:
        self._stream, self._output, self._stats, self._log_row = stream, output, stats, log_row
        self._waiting = deque[tuple[int, float | None, Times]]()
        self._committed = 0
        self.fates = deque[bool]()  # a gate says for each of those whether it is written at all

    def count(self, seq: int, pts: float | None, times: Times) -> None:
        self._stats.record(times)
        self._stats.error = None
        if self._log_row:
            self._log_row(Row(self._stream, self._output, seq, pts, times))

    def count_unmade(self, seq: int, pts: float | None) -> None:
        """Count a frame that took no work, and keep it out of the times."""
        self._stats.frames += 1
        if self._log_row:
            self._log_row(Row(self._stream, self._output, seq, pts, (0, 0, 0, 0)))

    def hold(self, seq: int, pts: float | None, times: Times) -> None:
        self._waiting.append((seq, pts, times))

    def settle(self, committed: int, loss: DropReason | None = None) -> None:
        """Take how many frames have reached the files. After a loss, the others never will."""
        while self._waiting:
            is_skipped = self.fates and not self.fates[0]
            if not (is_skipped or self._committed < committed):
                break
            figures = self._waiting.popleft()
            if self.fates:
                self.fates.popleft()
            if is_skipped:
                self._stats.skipped += 1
            else:
                self._committed += 1
                self.count(*figures)
        if loss:
            if self._waiting:
                self._stats.drop(loss, len(self._waiting))
            self._waiting.clear()
            self.fates.clear()
            self._committed = committed
