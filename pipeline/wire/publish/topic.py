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
        self._publisher, self._state = Publisher.join(endpoint, settings, prefix, run, context.log)

    @property
    def sent(self) -> int:
        """One past the highest seq so far, which the end message gives as its `frames`."""
        return self._state.sent

    def oldest_needed(self) -> int | None:
        """Return the first seq that a subscriber may yet be sent or read, if that is known."""
        return self._state.oldest_needed if self._state.policy.is_lossless else None

    def begin(self, policy: Policy) -> None:
        self._publisher.begin(self._state, policy)
        if policy.is_lossless and policy.waits_at_start and self._publisher.flush(self._state):
            self._hold_back()

    def send(self, parts: list[Any], seq: int) -> None:
        """Send a frame. If it is lossless, return only once there is room for the next too."""
        try:
            if self._publisher.send(self._state, seq, parts):
                self._hold_back()
        except Stopped:
            with self._publisher.lock:
                if self._state.withdraw():
                    raise

    def end_unconfirmed(self, message: EndMessage, timeout: float) -> None:
        """Send the end without failing. A full queue drops it, so it is repeated on a slow link."""
        publisher, state = self._publisher, self._state
        progress, deadline = _Progress(_STALL_SECONDS), time.monotonic() + timeout
        while not state.has_ended or time.monotonic() < deadline:
            any(publisher.send_end(state, message) for _ in self._polls(_GRACE_SECONDS / 3))
            state.has_ended = True
            if any(not publisher.status(state).lagging for _ in self._polls(_GRACE_SECONDS)):
                return
            if self._context.stop.is_set() or progress.has_stalled(publisher.backlog()):
                return

    def end_confirmed(self, message: EndMessage | None, timeout: float) -> None:
        """Send the end, and wait until all is taken: closing would drop the unread messages."""
        log, endpoint, progress = self._context.log, self._endpoint, _Progress(timeout)
        while not self._finishes(message, STOP_POLL):
            if self._context.stop.is_set():
                if self._finishes(message, _GRACE_SECONDS):
                    break
                log.warning("the last frames on %s were not taken", endpoint)
                raise Stopped
            status, backlog = self._publisher.status(self._state), self._publisher.backlog()
            if status.has_unsent:
                self._check_refusal()
            if progress.has_stalled((status, backlog)):
                if status.next <= self.sent or status.lagging or backlog:
                    problem = f"did not take the last frames in {timeout:g} s"
                    raise PipelineError(f"a subscriber of {endpoint} {problem}")
                template = "a subscriber of %s is still connected; all frames have reached its side"
                log.info(template, endpoint)
                break
        if self._state.loss and self._state.policy.fails_on_loss:
            raise PipelineError(f"a subscriber of {endpoint} {self._state.loss}")

    def close(self) -> None:
        self._publisher.leave(self._state)

    def _hold_back(self) -> None:
        """Wait until another frame may be offered, and log what is being waited for."""
        log, warned, previous = self._context.log, time.monotonic(), None
        while True:
            for _ in self._polls(STOP_POLL, at_once=False):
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
        return any(self._publisher.finish(self._state, message) for _ in self._polls(seconds))

    def _polls(self, seconds: float, at_once: bool = True) -> Iterator[None]:
        """Yield whenever the socket may have news, and for the last time after so many seconds."""
        deadline = time.monotonic() + seconds
        if at_once:
            yield
        while seconds > 0:
            self._publisher.wait(seconds)
            yield
            seconds = deadline - time.monotonic()

    def _check_refusal(self) -> None:
        if (refusal := self._publisher.refusal) and self._state.policy.fails_on_refusal:
            raise HandshakeError(refusal)


class _Progress:
    """Notices when a value has stopped changing."""

    def __init__(self, timeout: float) -> None:
        self._timeout, self._since = timeout, time.monotonic()
        self._value: object = None

    def has_stalled(self, value: object) -> bool:
        if value != self._value:
            self._value, self._since = value, time.monotonic()
        return time.monotonic() - self._since > self._timeout
