"""`Topic`: the blocking calls with which one stream publishes."""

import time
from collections.abc import Iterator
from typing import Any

from pipeline.core.context import STOP_POLL, Context
from pipeline.core.errors import HandshakeError, PipelineError, Stopped
from pipeline.wire.publish.publisher import EndMessage, Publisher, Settings
from pipeline.wire.publish.state import Policy, Wait

_GRACE_SECONDS = 0.3  # for an end that nobody is owed
_STALL_SECONDS = 2.0  # such an end waits for a link only while that moves
_SLOW_SECONDS = 5.0


class Topic:
    """Publishes one run of one stream, and blocks for as long as its `SendState` says.

    Making one claims the endpoint. Then call `begin`, `send` for each frame, one of the two `end_`
    methods and `close`, from one thread at a time. A wait raises `Stopped` if the context stops.
    """

    def __init__(
        self, prefix: bytes, run: str, endpoint: str, settings: Settings, context: Context
    ) -> None:
        self.prefix, self._endpoint, self._context = prefix, endpoint, context
        self._publisher, self._state = Publisher.join(endpoint, settings, prefix, run, context)
        self._is_closed = False

    @property
    def sent(self) -> int:
        """One past the highest seq so far, which the end message gives as its `frames`."""
        return self._state.sent

    def oldest_needed(self) -> int | None:
        """Return the first seq that a subscriber may yet be sent or read, if that is known."""
        state = self._state  # a subscriber may hold the last frame even after confirming it
        return (
            min(state.oldest_needed, max(state.sent - 1, 0)) if state.policy.is_lossless else None
        )

    def begin(self, policy: Policy) -> None:
        self._publisher.begin(self._state, policy)
        if policy.is_lossless and policy.waits_at_start:
            self._hold_back()

    def send(self, parts: list[Any], seq: int) -> bool:
        """Send a frame. If it is lossless, return only once there is room for the next too.

        Returns False for a `latest` frame that would have been stale by the time it arrived.
        """
        publisher, state = self._publisher, self._state
        with publisher.lock:
            if not state.policy.is_lossless:
                publisher.receive()
                parts = state.parts_for(parts)
                if is_fresh := publisher.admits(state, sum(map(len, parts))):
                    publisher.try_send(parts)
                state.mark_sent(seq, is_fresh)
                return is_fresh
            state.offer(seq, parts)
            if not publisher.flush(state):
                return True
        try:
            self._hold_back()
        except Stopped:
            with publisher.lock:
                if state.withdraw():
                    raise
        return True

    def has_subscribers(self) -> bool:
        """Any thread may ask."""
        with self._publisher.lock:
            return not self._is_closed and self._publisher.has_subscribers(self._state)

    def skip(self, seq: int) -> None:
        """From any thread: count a frame as sent, of a topic that is not lossless."""
        with self._publisher.lock:
            self._state.mark_sent(seq, was_made=False)
            self._state.is_idle = not self._state.has_subscribers

    def end_unconfirmed(self, message: EndMessage, timeout: float) -> None:
        """Send the end without failing. A full queue drops it, so it is repeated on a slow link."""
        publisher, state, deadline = self._publisher, self._state, time.monotonic() + timeout
        while not state.has_ended or time.monotonic() < deadline:
            for _ in self._polls(_GRACE_SECONDS / 3):
                with publisher.lock:
                    publisher.receive()
                    if publisher.send_end(state, message):
                        break
            state.has_ended = True
            for _ in self._polls(_GRACE_SECONDS):
                with publisher.lock:
                    publisher.receive()
                    if not state.lagging:
                        return
            with publisher.lock:
                stalled = state.stalled_for(time.monotonic(), publisher.backlog())
            if self._context.stop.is_set() or stalled > _STALL_SECONDS:
                return

    def end_confirmed(self, message: EndMessage | None, timeout: float) -> None:
        """Send the end, and wait until all is taken: closing would drop the unread messages."""
        publisher, state, log = self._publisher, self._state, self._context.log
        while not self._finishes(message, STOP_POLL):
            if self._context.stop.is_set():
                if self._finishes(message, _GRACE_SECONDS):
                    break
                log.warning("the last frames on %s were not taken", self._endpoint)
                raise Stopped
            with publisher.lock:
                if state.has_unsent:
                    self._check_refusal()
                owed = state.next <= state.sent, state.lagging, publisher.backlog()
                signs = state.next, publisher.count_queued(state), owed
                stalled = state.stalled_for(time.monotonic(), signs)
            if stalled > timeout and any(owed):
                problem = f"did not take the last frames in {timeout:g} s"
                raise PipelineError(f"a subscriber of {self._endpoint} {problem}")
            if stalled > timeout:
                template = "a subscriber of %s is still connected; all frames have reached its side"
                log.info(template, self._endpoint)
                break
        if state.loss and state.policy.fails_on_loss:
            raise PipelineError(f"a subscriber of {self._endpoint} {state.loss}")

    def close(self) -> None:
        with self._publisher.lock:
            self._is_closed = True
        self._publisher.leave(self._state)
        self._state.window.clear()

    def _hold_back(self) -> None:
        """Wait until another frame may be offered, and log what is being waited for."""
        log, warned, previous = self._context.log, time.monotonic(), None
        while True:
            for _ in self._polls(STOP_POLL):
                with self._publisher.lock:
                    if not (wait := self._publisher.flush(self._state)):
                        return
            self._context.check()
            if wait is Wait.SUBSCRIBER:
                self._check_refusal()
            if wait is Wait.SUBSCRIBER and previous is not wait:
                wanted = 1 if self.sent else self._state.policy.subscribers
                whom = "a subscriber" if wanted == 1 else f"{wanted} subscribers"
                log.info("waiting for %s on %s", whom, self._endpoint)
            if Wait.SUBSCRIBER in (wait, previous):
                warned = time.monotonic()
            elif time.monotonic() - warned > _SLOW_SECONDS:
                log.warning("waiting for a slow subscriber on %s", self._endpoint)
                warned = time.monotonic()
            previous = wait

    def _finishes(self, message: EndMessage | None, seconds: float) -> bool:
        for _ in self._polls(seconds):
            with self._publisher.lock:
                self._publisher.flush(self._state)
                if self._state.owes_end:
                    self._publisher.send_end(self._state, message)
                if self._state.is_finished:
                    return True
        return False

    def _polls(self, seconds: float) -> Iterator[None]:
        """Yield at once, and then whenever the socket may have news, for so many seconds."""
        deadline = time.monotonic() + seconds
        yield
        while (left := deadline - time.monotonic()) > 0:
            self._publisher.wait(left)
            yield

    def _check_refusal(self) -> None:
        if (refusal := self._publisher.refusal) and self._state.policy.fails_on_refusal:
            raise HandshakeError(refusal)
