"""A stream's pictures, numbered for the outputs that take them, and read ahead where that pays."""

import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from pipeline.channel import JOB_DEPTH, LIVE_DEPTH, Channel
from pipeline.config.source import SourceConfig
from pipeline.context import STOP_POLL, Context
from pipeline.errors import Stopped
from pipeline.intake import intake
from pipeline.output import Output
from pipeline.picture import Picture
from pipeline.stats import DropReason

_MOST_ARREARS = 0.25  # seconds; about what the queue would hold

# A picture, and its seq in each output, or None where max_fps leaves it out.
Admitted = tuple[Picture, list[int | None]]
Handler = Callable[[Admitted], None]


class Feed:
    """A live source's reader handles its own frames while that is quick, which spares waking a
    thread for each. When it is slow they go through the queue, so the camera is always drained.
    """

    def __init__(self, source: SourceConfig, outputs: Sequence[Output], context: Context) -> None:
        self._source, self._outputs, self._context = source, outputs, context
        self._is_live = source.is_live
        depth = LIVE_DEPTH if self._is_live else JOB_DEPTH
        self._queue = Channel[Admitted](depth, self._is_live, context.stop)
        self._reader: threading.Thread | None = None
        self._error: Exception | None = None
        self._handling, self._is_over = threading.Lock(), False
        self._queued = self._dequeued = 0  # each is counted by one thread
        self._arrears = 0.0  # the time that handling has lately taken beyond half of each frame's

    def pump(self, handle: Handler) -> None:
        """Has each frame handled, in order and one at a time. None is once this has returned."""
        # A thread pays for decoding, and isolates a read that can block. Else it only costs.
        source = self._source
        pays = source.is_encoded and not source.is_realtime and not self._context.has_one_core
        if pays or self._is_live or source.is_url:
            self._pump_from_the_reader(handle)
            return
        with closing(self._admitted()) as frames:
            for admitted in frames:
                handle(admitted)

    def drop(self, admitted: Admitted, why: DropReason) -> None:
        for output, seq in zip(self._outputs, admitted[1], strict=True):
            if seq is not None:
                output.stats.drop(why)

    def interrupt(self) -> None:
        self._queue.close()

    def join(self) -> None:
        """A reader that is stuck in FFmpeg ends at its timeout, and closes its own input."""
        if self._reader:
            self._reader.join(4 * STOP_POLL)

    def _admitted(self) -> Generator[Admitted, None, None]:
        stats = self._context.stats
        with closing(intake(self._source, self._context)) as pictures:
            for picture in pictures:
                stats.frames += 1
                stats.arrivals.append(picture.started_ns)
                yield picture, [output.admit(picture) for output in self._outputs]

    def _pump_from_the_reader(self, handle: Handler) -> None:
        name = f"read {self._context.name}"
        self._reader = threading.Thread(target=self._read, args=(handle,), name=name, daemon=True)
        self._reader.start()
        try:
            for admitted in self._queue:
                self._handle(admitted, handle)
                self._dequeued += 1
        finally:
            self._queue.close()
            with self._handling:
                self._is_over = True
            for admitted in self._queue:
                self.drop(admitted, "stopping")
        self._context.check()
        if self._error:
            raise self._error

    def _read(self, handle: Handler) -> None:
        try:
            with closing(self._admitted()) as frames:
                for admitted in frames:
                    is_idle = self._queued == self._dequeued
                    if self._is_live and is_idle and self._arrears < _MOST_ARREARS:
                        self._handle(admitted, handle)
                    else:
                        self._enqueue(admitted)
        except Exception as error:
            self._error = error
        finally:
            self._queue.close()

    def _enqueue(self, admitted: Admitted) -> None:
        try:
            oldest = self._queue.put(admitted)
        except Stopped:
            self.drop(admitted, "stopping")
            raise
        if oldest:
            self.drop(oldest, "slow_stream")
        else:
            self._queued += 1

    def _handle(self, admitted: Admitted, handle: Handler) -> None:
        with self._handling:
            if self._is_over:
                self.drop(admitted, "stopping")
                raise Stopped
            began = time.monotonic()
            handle(admitted)
            arrears = self._arrears + time.monotonic() - began - admitted[0].period / 2
            self._arrears = min(max(arrears, 0), 2 * _MOST_ARREARS)
