"""Hands out messages one by one: with a timeout, under asyncio, and whatever a Ctrl-C does."""

import math
import os
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, Self, TypeVar

from pipeline.core.errors import PipelineError
from pipeline.core.shield import Shield

M = TypeVar("M")


class NothingYet(Exception):  # noqa: N818
    """There is no frame to hand out, and the streams have not ended."""


@dataclass
class _Slot(Generic[M]):
    """Holds what a call of `receive` is to return or raise."""

    is_full: bool = False
    message: M | None = None
    error: Exception | None = None


class Receiving(ABC, Generic[M]):
    """What `Subscriber` and `frames` have in common. No interrupt lands in a subclass's work."""

    def __init__(self, name: str, timeout: float | None) -> None:
        self._name, self._timeout, self._process = name, timeout, os.getpid()
        self._kept = _Slot[M]()  # the main thread's, which outlasts an interrupted call
        self._handled: BaseException | None = None  # by the caller, when it got the last frame
        self._shield = Shield()

    def receive(self, timeout: float | None = None) -> M | None:
        """Return the next `Message`, or None once the streams have ended.

        Args:
            timeout: The longest wait in seconds. The default is the `timeout` that this object was
                made with, if any.

        Raises:
            TimeoutError: No frame came in time. You may call again.
            PipelineError: A stream failed or was cut short, or the process has forked.
        """
        deadline, slot = self._deadline(timeout), self._slot()
        while not self._fetch(slot, deadline - time.monotonic()):
            self._time_left(deadline, timeout)
        return self._give(slot)

    async def receive_async(self, timeout: float | None = None) -> M | None:
        """Do as `receive` does, with the same `timeout`, without blocking asyncio's event loop.

        Cancelling the call loses no frame.
        """
        import asyncio

        deadline, slot = self._deadline(timeout), self._slot()
        loop, news = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # its event loop has closed
                loop.call_soon_threadsafe(news.set)

        await asyncio.sleep(0)  # a stream that never pauses must not starve other tasks
        self._check_process()
        with self._watching(wake):
            while True:
                news.clear()
                if self._fetch(slot, 0):
                    break
                seconds = self._time_left(deadline, timeout)
                with suppress(TimeoutError):
                    async with asyncio.timeout(seconds):
                        await news.wait()
        return self._give(slot)

    @abstractmethod
    def _hand_out(self) -> M | None:
        """Return the next message, or None at the end. Raises NothingYet."""

    @abstractmethod
    def _wait(self, seconds: float) -> None:
        """Block until there may be a message, for no longer than this or a moment."""

    @abstractmethod
    def _watching(self, wake: Callable[[], object]) -> AbstractContextManager[None]:
        """Within it, `wake` is called whenever there may be a message."""

    @abstractmethod
    def _why_silent(self, seconds: float) -> str:
        """Put a timeout in words."""

    def _slot(self) -> _Slot[M]:
        is_main = threading.current_thread() is threading.main_thread()
        return self._kept if is_main or self._kept.is_full else _Slot()

    def _fetch(self, slot: _Slot[M], seconds: float) -> bool:
        """Tell whether the slot is full, after waiting a moment for that."""
        self._check_process()
        self._shield.run(partial(self._fill, slot, seconds))
        return slot.is_full

    def _fill(self, slot: _Slot[M], seconds: float) -> None:
        for is_last in (seconds <= 0, True):
            try:
                if not slot.is_full:
                    slot.message, slot.is_full = self._hand_out(), True
            except NothingYet:
                pass
            except Exception as error:
                slot.error, slot.is_full = error, True
            if slot.is_full or is_last:
                return
            self._wait(seconds)

    def _give(self, slot: _Slot[M]) -> M | None:
        self._handled = sys.exception()
        # No call or loop may follow, for those are where Python runs its signal handlers.
        message, error = slot.message, slot.error
        slot.message, slot.error, slot.is_full = None, None, False
        if error is not None:
            raise error
        return message

    def _check_process(self) -> None:
        if os.getpid() != self._process:
            raise PipelineError(f"{self._name} cannot be used after a fork; make one in the child")

    def _deadline(self, timeout: float | None) -> float:
        seconds = self._timeout if timeout is None else timeout
        return math.inf if seconds is None else time.monotonic() + seconds

    def _time_left(self, deadline: float, timeout: float | None) -> float:
        if (left := deadline - time.monotonic()) > 0:
            return min(left, 3600)
        raise TimeoutError(self._why_silent((self._timeout if timeout is None else timeout) or 0))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> M:
        if (message := self.receive()) is None:
            raise StopIteration
        return message

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> M:
        if (message := await self.receive_async()) is None:
            raise StopAsyncIteration
        return message
