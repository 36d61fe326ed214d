"""`Subscriber`: a pipeline's frames in another process."""

import math
import time
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from pipeline.core.errors import PipelineError
from pipeline.wire.curve import Curve
from pipeline.wire.endpoints import parse_endpoint
from pipeline.wire.inbox import Inbox
from pipeline.wire.message import Message
from pipeline.wire.receiver import DEFAULT_MAX_BYTES, Receiver


class Subscriber:
    """Iterate over it, with `for` or `async for`. docs/subscribing.md describes the options."""

    def __init__(
        self,
        endpoints: str | Iterable[str],
        stream: str | Iterable[str] | None = None,
        latest: bool = False,
        timeout: float | None = None,
        *,
        follow: bool = False,
        bind: bool = False,
        curve: Curve | None = None,
        zero_copy: bool = False,
        max_bytes: int = DEFAULT_MAX_BYTES,
    ) -> None:
        self._endpoints = list(dict.fromkeys(map(parse_endpoint, _listed(endpoints))))
        self._topics = None if stream is None else _listed(stream)
        if not self._endpoints or self._topics == []:
            raise ValueError("a subscriber needs an endpoint, and a stream or None for all")
        self._timeout, self._follow = timeout, follow
        self._inbox = Inbox(latest)
        self._receiver = Receiver(
            self._endpoints,
            self._topics,
            self._inbox,
            bind=bind,
            curve=curve,
            max_bytes=max_bytes,
            zero_copy=zero_copy,
        )
        self._finalizer = weakref.finalize(self, self._receiver.close)

    @property
    def missed(self) -> int:
        """Frames that were published and never handed out, counted from each stream's first."""
        return self._inbox.missed

    @property
    def damaged(self) -> int:
        """Messages that failed a check and were skipped."""
        return self._receiver.damaged

    def receive(self, timeout: float | None = None) -> Message | None:
        """The next frame, or None at the end. `timeout` overrides the subscriber's own."""
        deadline, changed = self._deadline(timeout), self._receiver.changed
        while True:
            with changed:
                while not self._has_news():
                    changed.wait(self._time_left(deadline, timeout))
            with suppress(_Retry):
                return self._hand_out()

    async def receive_async(self, timeout: float | None = None) -> Message | None:
        """The same for asyncio. Cancelling it loses no frame."""
        import asyncio

        deadline, receiver = self._deadline(timeout), self._receiver
        loop, news = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(news.set)

        await asyncio.sleep(0)  # a stream that never pauses must not starve other tasks
        with receiver.changed:
            receiver.wakers.add(wake)
        try:
            while True:
                news.clear()
                with suppress(_Retry):
                    return self._hand_out()
                with receiver.changed:
                    if self._has_news():
                        continue
                seconds = self._time_left(deadline, timeout)
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await news.wait()
        finally:
            with receiver.changed:
                receiver.wakers.discard(wake)

    def close(self) -> None:
        """Frames that were handed out stay valid. An iteration on another thread ends."""
        self._finalizer()

    def _has_news(self) -> bool:
        receiver = self._receiver
        return bool(self._inbox or receiver.error or receiver.is_closed or self._has_ended())

    def _has_ended(self) -> bool:
        return not self._follow and self._inbox.endings(self._endpoints, self._topics) is not None

    def _hand_out(self) -> Message | None:
        inbox, receiver = self._inbox, self._receiver
        with receiver.changed:
            if error := receiver.error:
                receiver.error = None
                raise error
            if receiver.is_closed:
                return None
            if not inbox:
                self._check_ending()
                return None
            arrival = inbox.take()
        frame = fault = None
        try:
            frame = arrival.unpack()  # outside the lock: it may copy or decode megabytes
        except ValueError as error:
            fault = error
        finally:
            with receiver.changed:
                missed = inbox.settle(arrival, frame is not None)
                if fault:
                    receiver.reject(arrival.run.endpoint, fault)
            if arrival.run.is_lossless:
                receiver.wake()
        if frame is None:
            raise _Retry
        return Message(
            arrival.header,
            frame,
            endpoint=arrival.run.endpoint,
            topic=arrival.run.topic,
            missed=missed,
            received_ns=arrival.received_ns,
        )

    def _check_ending(self) -> None:
        runs = None if self._follow else self._inbox.endings(self._endpoints, self._topics)
        if runs is None:
            raise _Retry
        for run in runs:
            if run.end and not run.end.complete:
                raise PipelineError(f"the publisher of {run.topic} was cut short")

    def _deadline(self, timeout: float | None) -> float:
        seconds = self._timeout if timeout is None else timeout
        return math.inf if seconds is None else time.monotonic() + seconds

    def _time_left(self, deadline: float, timeout: float | None) -> float:
        if (left := deadline - time.monotonic()) > 0:
            return min(left, 3600)
        seconds = self._timeout if timeout is None else timeout
        clues = [link.trouble for link in self._receiver.links] + [self._receiver.last_fault]
        silence = f"no frame from {', '.join(self._endpoints)} in {seconds:g} s"
        raise TimeoutError("; ".join(filter(None, (silence, *clues))))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        if (message := self.receive()) is None:
            raise StopIteration
        return message

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        if (message := await self.receive_async()) is None:
            raise StopAsyncIteration
        return message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


class _Retry(Exception):  # noqa: N818
    """There was nothing to hand out after all."""


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
