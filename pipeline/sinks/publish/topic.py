"""One stream on a publisher: whom it waits for, and for how long."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import HandshakeError, PipelineError
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import SinkContext
from pipeline.wire.header import WINDOW
from pipeline.wire.publisher import Publisher, Settings

_GRACE_SECONDS = 0.3  # for an end that nobody is owed
_SLOW_SECONDS = 5.0

# Makes the last message, given how many other streams go on.
LastMessage = Callable[[int], list[bytes]]


class Topic:
    def __init__(
        self,
        prefix: bytes,
        run: str,
        endpoint: str,
        settings: Settings,
        context: SinkContext,
        *,
        needs_readers: bool,  # shared memory is lossless only for subscribers that confirm
    ) -> None:
        self.prefix, self.run, self._endpoint = prefix, run, endpoint
        self._context, self._needs_readers = context, needs_readers
        self.is_lossless: bool | None = None
        self.has_ended = self._is_last = False
        self.sent = 0  # the next seq
        self._latest_seqs: deque[int] = deque(maxlen=WINDOW)
        self._publisher = Publisher.join(self, endpoint, settings, context.endpoint_users[endpoint])

    def close(self) -> None:
        self._publisher.leave(self)

    def begin(self, plan: OutputPlan) -> None:
        self._is_endless = plan.is_endless
        self._publisher.use_delivery(self, plan.delivery == "lossless")

    def wait_for_subscribers(self, wanted: int) -> None:
        publisher = self._publisher

        def are_there() -> bool:
            if publisher.refusal and not self._is_endless:
                raise HandshakeError(publisher.refusal)
            if self._needs_readers:
                return len(self._positions()) >= wanted
            # One subscriber may hold several matching subscriptions.
            count = publisher.audience.subscribers(self.prefix)
            return count >= wanted and (wanted == 1 or publisher.count_peers() >= wanted)

        if not publisher.wait(are_there, 0):
            whom = "a subscriber" if wanted == 1 else f"{wanted} subscribers"
            self._context.log.info("waiting for %s on %s", whom, self._endpoint)
            while not publisher.wait(are_there, STOP_POLL):
                self._context.check()

    def send(self, parts: list[Any], seq: int) -> None:
        """If it is lossless, this returns once there is room for the next frame too."""

        def is_sent_or_alone() -> bool:
            if self.is_lossless and not self._publisher.audience.subscribers(self.prefix):
                return True
            self._positions()  # a reader that has just come is owed this frame
            if not self._publisher.try_send(parts):
                return False
            self.sent = seq + 1
            return True

        self._hold_back(is_sent_or_alone)
        while self.sent <= seq:  # the last subscriber left just now
            self.wait_for_subscribers(1)
            self._hold_back(is_sent_or_alone)
        self._latest_seqs.append(seq)
        if self.is_lossless and len(self._latest_seqs) == WINDOW:
            self._hold_back(
                lambda: all(count > self._latest_seqs[0] for count in self._positions())
            )

    def end_unconfirmed(self, message: LastMessage) -> None:
        if self._publisher.wait(lambda: self._try_end(message), _GRACE_SECONDS / 3):
            self._publisher.wait(lambda: not self._lagging(), _GRACE_SECONDS)
        self.has_ended = True

    def end_confirmed(self, message: LastMessage | None, timeout: float) -> None:
        """ZeroMQ drops a subscriber's unread messages when the publisher closes, so this waits."""
        behind: list[int] = []
        deadline, stop = time.monotonic() + timeout, self._context.stop

        def is_over() -> bool:
            nonlocal behind, deadline
            if (now := self._lagging()) != behind:
                behind, deadline = now, time.monotonic() + timeout
            # A subscriber that confirms nothing shows that it is done by leaving.
            silent = self._publisher.audience.subscribers(self.prefix) - len(self._positions())
            return not behind and not (self._is_last and silent > 0)

        self._hold_back(lambda: self._try_end(message), timeout)
        while not self._publisher.wait(is_over, STOP_POLL):
            if stop.is_set():
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
            if time.monotonic() > deadline:
                if behind and not stop.is_set():
                    raise self._unfinished(timeout)
                template = "a subscriber of %s is still connected, and may lose unread frames"
                self._context.log.warning(template, self._endpoint)
                return

    def note_departure(self, confirmed: int) -> None:
        if self.is_lossless and confirmed < self.sent:
            template = "a subscriber left %s without taking the last %d frames sent"
            self._context.log.warning(template, self._endpoint, self.sent - confirmed)

    def _try_end(self, message: LastMessage | None) -> bool:
        others = (member for member in self._publisher.members if member is not self)
        remaining = sum(not member.has_ended for member in others)
        self._positions()
        self.has_ended = not message or self._publisher.try_send(message(remaining))
        self._is_last = not remaining
        return self.has_ended

    def _positions(self) -> list[int]:
        """How many messages each reader needs no longer. The end counts as one."""
        return self._publisher.audience.positions(self.prefix, self.run, self.sent + self.has_ended)

    def _lagging(self) -> list[int]:
        return [count for count in self._positions() if count <= self.sent]

    def _hold_back(self, done: Callable[[], bool], timeout: float = math.inf) -> None:
        began = warned = time.monotonic()
        while not self._publisher.wait(done, STOP_POLL):
            self._context.check()
            if (now := time.monotonic()) - began > timeout:
                raise self._unfinished(timeout)
            if now - warned > _SLOW_SECONDS:
                self._context.log.warning("waiting for a slow subscriber on %s", self._endpoint)
                warned = now

    def _unfinished(self, timeout: float) -> PipelineError:
        problem = f"did not take the last frames in {timeout:g} s"
        return PipelineError(f"a subscriber of {self._endpoint} {problem}")
