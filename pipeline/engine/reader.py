"""Brings a source's pictures to the stream's thread, or handles them on its own."""

import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from msgspec import Struct

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import Stopped
from pipeline.core.picture import Picture
from pipeline.engine.output import Output
from pipeline.engine.planner import MOST_BACKLOG
from pipeline.engine.queue import BoundedQueue
from pipeline.report.counters import DropReason
from pipeline.sources.base import SourceContext


class Numbered(Struct, frozen=True, gc=False):
    picture: Picture
    seqs: list[int | None]  # in each output; None for one that does not take it


Handler = Callable[[Numbered], None]
Frames = Generator[Numbered, None, None]


class Reader:
    """A live source's reader handles its own frames while that is quick. When it is slow they go
    through the queue, so the camera is always drained.
    """

    def __init__(self, context: SourceContext, outputs: Sequence[Output]) -> None:
        self._context, self._outputs = context, outputs
        plan = context.plan.queue
        self._queue = BoundedQueue[Numbered](plan, context.stop) if plan else None
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None
        self._handling, self._is_over = threading.Lock(), False
        self._queued = self._dequeued = 0  # each is counted by one thread
        self._backlog = 0.0  # the time that handling has lately taken beyond half of each frame's

    def run(self, frames: Frames, handle: Handler) -> None:
        """Has each frame handled, in order and one at a time. None is once this has returned."""
        if self._queue:
            self._run_beside_a_thread(frames, self._queue, handle)
            return
        with closing(frames):
            for frame in frames:
                handle(frame)

    def drop(self, frame: Numbered, why: DropReason) -> None:
        """Counts it as lost to each output that was to get it."""
        for output, seq in zip(self._outputs, frame.seqs, strict=True):
            if seq is not None:
                output.stats.drop(why)

    def interrupt(self) -> None:
        if self._queue:
            self._queue.close()

    def join(self) -> None:
        """A thread that is stuck in FFmpeg ends at its timeout, and closes its own input."""
        if self._thread:
            self._thread.join(4 * STOP_POLL)

    def _run_beside_a_thread(
        self, frames: Frames, queue: BoundedQueue[Numbered], handle: Handler
    ) -> None:
        name = f"read {self._context.name}"
        self._thread = threading.Thread(
            None, self._read, name, (frames, queue, handle), daemon=True
        )
        self._thread.start()
        try:
            for frame in queue:
                self._handle(frame, handle)
                self._dequeued += 1
        finally:
            queue.close()
            with self._handling:
                self._is_over = True
            for frame in queue:
                self.drop(frame, "stopping")
        self._context.check()
        if self._error:
            raise self._error

    def _read(self, frames: Frames, queue: BoundedQueue[Numbered], handle: Handler) -> None:
        try:
            with closing(frames):
                for frame in frames:
                    is_quick = self._queued == self._dequeued and self._backlog < MOST_BACKLOG
                    if is_quick and self._context.plan.is_live:
                        self._handle(frame, handle)
                    else:
                        self._enqueue(frame, queue)
        except Exception as error:
            self._error = error
        finally:
            queue.close()

    def _enqueue(self, frame: Numbered, queue: BoundedQueue[Numbered]) -> None:
        try:
            dropped = queue.put(frame)
        except Stopped:
            self.drop(frame, "stopping")
            raise
        for oldest in dropped:
            self.drop(oldest, "slow_stream")
        self._queued += 1 - len(dropped)

    def _handle(self, frame: Numbered, handle: Handler) -> None:
        with self._handling:
            if self._is_over:
                self.drop(frame, "stopping")
                raise Stopped
            began = time.monotonic()
            handle(frame)
            backlog = self._backlog + time.monotonic() - began - frame.picture.period / 2
            self._backlog = min(max(backlog, 0), 2 * MOST_BACKLOG)
