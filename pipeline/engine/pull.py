"""Streams whose frames an application asks for, one by one."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Self

from msgspec import structs

from pipeline.config.model import Job
from pipeline.core.context import STOP_POLL
from pipeline.core.errors import PipelineError, Stopped
from pipeline.core.receiving import NothingYet, Receiving
from pipeline.engine.outputs import STOP_SECONDS
from pipeline.engine.planner import Facts
from pipeline.engine.slots import CpuSlots
from pipeline.engine.stream import Stream
from pipeline.wire.message import Message


class _Board:
    """Where the streams and their reader meet."""

    def __init__(self) -> None:
        self.changed = threading.Condition()  # which guards all of this, and each lane
        self.wakers: set[Callable[[], object]] = set()
        self.lanes = deque[_Lane]()  # that have not been read to their ends, in turn
        self.is_closed = False

    def announce(self) -> None:
        self.changed.notify_all()
        for wake in self.wakers:
            wake()

    def close(self, lanes: Sequence["_Lane"], process: int) -> None:
        if os.getpid() != process:  # the threads, and perhaps the lock, are the parent's
            return
        for lane in lanes:
            lane.stream.stop()
        with self.changed:
            self.is_closed = True
            self.lanes.clear()
            self.announce()
        for lane in lanes:
            lane.join()


class _Lane:
    """Runs one stream, and holds its next frames."""

    def __init__(self, job: Job, board: _Board, slots: CpuSlots | None) -> None:
        output = structs.replace(job.outputs[0], callback=self._hand_over)
        job = structs.replace(job, outputs=(output,))
        self.stream = Stream(job, facts=Facts(is_pulled=True), slots=slots)
        self.messages, self.has_ended = deque[Message](), False
        self._board, self._next = board, 0
        self._thread = threading.Thread(target=self._run, name="frames", daemon=True)

    def start(self) -> None:
        self.stream.outputs.claim()
        self._thread.start()

    def take(self) -> Message:
        message = self.messages.popleft()
        message.missed, self._next = message.seq - self._next, message.seq + 1
        return message

    def join(self) -> None:
        # The collector may run on any thread.
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(STOP_SECONDS)
        self.messages.clear()

    def _hand_over(self, message: Message) -> None:
        assert self.stream.plan
        queue, changed = self.stream.plan.handover, self._board.changed
        with changed:
            while len(self.messages) >= queue.depth:
                if queue.drops:
                    self.messages.popleft()
                elif self._board.is_closed or self.stream.control.stop.is_set():
                    raise Stopped
                else:
                    changed.wait(STOP_POLL)
            self.messages.append(message)
            self._board.announce()

    def _run(self) -> None:
        try:
            self.stream.run()
        finally:
            with self._board.changed:
                self.has_ended = True
                self._board.announce()


class FrameReader(Receiving[Message]):
    """What `pipeline.frames` returns: an iterator of `Message`s, and a context manager."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        """Each job has one output, whose callback is replaced."""
        super().__init__("what frames() returns", None)
        # No stream or thread refers to this object, so dropping it ends them.
        self._board = board = _Board()
        slots = CpuSlots() if len(jobs) > 1 else None
        self._lanes = [_Lane(job, board, slots) for job in jobs]
        self._close = weakref.finalize(self, board.close, self._lanes, self._process)
        self._shield.run(self._start)

    def close(self) -> None:
        """Stop reading, from any thread. Frames that were handed out stay valid."""
        if os.getpid() == self._process:
            self._shield.run(self._close)
            self._shield.close()
            self._kept.message = None

    def receive(self, timeout: float | None = None) -> Message | None:
        """Return the next `Message`, or None once every source has ended.

        Args:
            timeout: The longest wait in seconds, or None for no limit.

        Raises:
            TimeoutError: No frame came in time. You may call again.
            PipelineError: A source failed. Any other sources can still be read.
        """
        try:
            message = super().receive(timeout)
        except PipelineError:
            if not self._board.lanes:
                self.close()
            raise
        if message is None:
            self.close()
        return message

    def _start(self) -> None:
        self._board.lanes.extend(self._lanes)
        with ExitStack() as undo:
            undo.callback(self._close)
            for lane in self._lanes:
                lane.start()
            undo.pop_all()

    def _hand_out(self) -> Message | None:
        board, lanes = self._board, self._board.lanes
        with board.changed:
            for lane in [lane for lane in lanes if lane.messages or lane.has_ended]:
                lanes.remove(lane)
                if lane.messages:
                    lanes.append(lane)
                    board.changed.notify_all()
                    return lane.take()
                if failure := lane.stream.failure:
                    raise self._named(failure, lane)
            if lanes:
                raise NothingYet
        self._close()
        return None

    def _named(self, failure: PipelineError, lane: _Lane) -> PipelineError:
        if len(self._lanes) == 1:
            return failure
        return type(failure)(f"{lane.stream.job.name}: {failure}")

    def _wait(self, seconds: float) -> None:
        with self._board.changed:
            if self._board.lanes and not any(
                lane.messages or lane.has_ended for lane in self._board.lanes
            ):
                self._board.changed.wait(min(seconds, STOP_POLL))

    @contextmanager
    def _watching(self, wake: Callable[[], object]) -> Iterator[None]:
        with self._board.changed:
            self._board.wakers.add(wake)
        try:
            yield
        finally:
            with self._board.changed:
                self._board.wakers.discard(wake)

    def _why_silent(self, seconds: float) -> str:
        streams = [lane.stream for lane in self._lanes if not lane.has_ended]
        labels = ", ".join(stream.job.source.label for stream in streams)
        errors = (stream.stats.error for stream in streams if stream.stats.state != "running")
        return "; ".join(filter(None, (f"no frame from {labels} in {seconds:g} s", *errors)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
