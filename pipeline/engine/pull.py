"""A stream whose frames an application asks for, one by one."""

import threading
import weakref
from collections.abc import Callable
from typing import Self

from pipeline.config.model import Job
from pipeline.engine.outputs import STOP_SECONDS
from pipeline.engine.planner import Facts
from pipeline.engine.queue import BoundedQueue
from pipeline.engine.stream import Stream
from pipeline.wire.message import Message


class FrameReader:
    """What `pipeline.frames` returns: an iterator of `Message`s, and a context manager."""

    def __init__(self, job_for: Callable[[Callable[[Message], object]], Job]) -> None:
        """`job_for` makes a job whose one output is the given callback."""

        # Neither the callback nor the thread refers to this object, so dropping it ends them.
        def hand_over(message: Message) -> None:
            assert stream.plan
            queue.put(message, stream.plan.handover)

        stream = self._stream = Stream(job_for(hand_over), facts=Facts(is_pulled=True))
        queue = BoundedQueue[Message](stream.control.stop)
        self._messages, self._next = iter(queue), 0
        stream.outputs.claim()
        thread = threading.Thread(target=_run, args=(stream, queue), name="frames", daemon=True)
        thread.start()
        self._close = weakref.finalize(self, _stop, stream, queue, thread)

    def close(self) -> None:
        """From any thread. Frames that were handed out stay valid."""
        self._close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        message = next(self._messages, None)
        if message and self._close.alive:
            message.missed, self._next = message.seq - self._next, message.seq + 1
            return message
        failure = self._stream.failure if self._close.alive else None
        self.close()
        raise failure or StopIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _run(stream: Stream, queue: BoundedQueue[Message]) -> None:
    try:
        stream.run()
    finally:
        queue.close()


def _stop(stream: Stream, queue: BoundedQueue[Message], thread: threading.Thread) -> None:
    stream.stop()
    queue.close()
    if thread is not threading.current_thread():  # the collector may run on any
        thread.join(STOP_SECONDS)
