"""One stream on a publisher: whom it waits for, for how long, and what it sends again."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from pipeline.core.context import STOP_POLL
from pipeline.core.errors import HandshakeError, PipelineError, Stopped
from pipeline.core.logs import counted
from pipeline.core.plan import OutputPlan
from pipeline.sinks.base import SinkContext
from pipeline.wire.header import WINDOW
from pipeline.wire.publish.audience import Position
from pipeline.wire.publish.publisher import Publisher, Settings

_GRACE_SECONDS = 0.3  # for an end that nobody is owed
_STALL_SECONDS = 2.0  # such an end waits for a link only while that moves
_ANNOUNCE_SECONDS = 0.05  # within which a reader follows its subscription by saying that it is one
_SLOW_SECONDS = 5.0

# Makes the last message, given how many other streams go on.
LastMessage = Callable[[int], list[bytes]]


class _Kept(NamedTuple):
    seq: int
    parts: list[Any]


class Topic:
    """A place in the stream counts the messages before it. The end's is `sent`."""

    def __init__(
        self,
        prefix: bytes,
        run: str,
        endpoint: str,
        settings: Settings,
        context: SinkContext,
        *,
        wanted: int,  # subscribers, before the first frame
        needs_readers: bool,  # shared memory is lossless only for subscribers that confirm
    ) -> None:
        self.prefix, self.run, self._endpoint, self._context = prefix, run, endpoint, context
        self._wanted, self._needs_readers = wanted, needs_readers
        self.is_lossless: bool | None = None
        self.has_ended = self._is_last = False
        self.sent = 0  # one past the highest seq so far
        self._next = 0  # to send; it goes back for frames that were not taken
        self._covered = 0  # every frame before this has been taken by someone who has left
        self._oldest = 0  # that a reader had not taken, when the last frame was sent
        self._kept: deque[_Kept] = deque(maxlen=WINDOW)
        self._sending = threading.Lock()  # `send` changes those outside the publisher's lock
        self._queued = WeakValueDictionary[int, Any]()  # pixels that ZeroMQ still holds
        self._plain_since: float | None = None
        self._is_unconfirmed = False  # the last frame went to plain subscribers alone
        self._is_in_doubt = False  # and they have all left
        self._loss: str | None = None
        self._publisher = Publisher.join(self, endpoint, settings, context.endpoint_users[endpoint])
        self._audience = self._publisher.audience

    def close(self) -> None:
        self._publisher.leave(self)
        self._kept.clear()

    def begin(self, plan: OutputPlan) -> None:
        self._is_endless = plan.is_endless
        self._publisher.use_delivery(self, plan.delivery == "lossless")
        if self.is_lossless and plan.may_delay_start:
            self._hold_back(self._has_audience)

    def oldest_needed(self) -> int | None:
        """The first seq that a reader may yet ask for. None if that is not known."""
        return self._oldest if self.is_lossless else None

    def send(self, parts: list[Any], seq: int) -> None:
        """If it is lossless, this returns once there is room for the next frame too."""
        if not self.is_lossless:
            self._publisher.wait(lambda: self._publisher.try_send(parts), 0)
            self._next = self.sent = seq + 1
            return
        with self._sending:
            self._kept.append(_Kept(seq, parts))
            try:
                self._hold_back(
                    lambda: (self._send_kept() or self._is_deserted()) and self._has_room()
                )
            except Stopped:
                if self.sent <= seq:
                    self._kept.pop()
                    raise

    def catch_up(self) -> None:
        if not self.has_ended and self._sending.acquire(blocking=False):
            try:
                with suppress(HandshakeError):  # the stream's own thread will meet it too
                    self._send_kept()
            finally:
                self._sending.release()

    def end_unconfirmed(self, message: LastMessage, timeout: float) -> None:
        """A full queue drops the end as it would a frame, so it is repeated for a slow link."""
        progress = _Progress(_STALL_SECONDS)
        began, stop = time.monotonic(), self._context.stop
        while not self.has_ended or time.monotonic() - began < timeout:
            self._publisher.wait(lambda: self._try_end(message), _GRACE_SECONDS / 3)
            self.has_ended = True
            if self._publisher.wait(lambda: not self._lagging(), _GRACE_SECONDS) or stop.is_set():
                return
            if self._publisher.wait(lambda: progress.has_stalled(self._publisher.backlog()), 0):
                return

    def end_confirmed(self, message: LastMessage | None, timeout: float) -> None:
        """ZeroMQ drops a subscriber's unread messages when the publisher closes, so this waits."""
        progress, stop, is_owed = _Progress(timeout), self._context.stop, False

        def is_over() -> bool:
            if not self._send_kept():
                return False
            if self._next <= self.sent and not self._try_end(message):
                return False
            # A subscriber that confirms nothing shows that it is done by leaving.
            return not self._lagging() and not (
                self._is_last and self._audience.plain_subscribers()
            )

        def has_stalled() -> bool:
            nonlocal is_owed
            backlog = self._publisher.backlog()
            is_owed = self._next <= self.sent or bool(self._lagging() or backlog)
            return progress.has_stalled((self._next, self._lagging(), len(self._queued), backlog))

        while not self._publisher.wait(is_over, STOP_POLL):
            if stop.is_set():
                if self._publisher.wait(is_over, _GRACE_SECONDS):
                    break
                self._context.log.warning("the last frames on %s were not taken", self._endpoint)
                raise Stopped
            if self._publisher.wait(has_stalled, 0):
                if is_owed:
                    problem = f"did not take the last frames in {timeout:g} s"
                    raise PipelineError(f"a subscriber of {self._endpoint} {problem}")
                template = "a subscriber of %s is still connected; all frames have reached its side"
                self._context.log.info(template, self._endpoint)
                break
        if self._loss and not self._is_endless:
            raise PipelineError(f"a subscriber of {self._endpoint} {self._loss}")

    def note_departure(self, position: Position | None) -> None:
        if not self.is_lossless:
            return
        if not position:
            self._is_in_doubt |= self._is_unconfirmed and not self._audience.subscribers(
                self.prefix
            )
            return
        if position.start <= self._covered:
            self._covered = max(self._covered, position.taken)
        untaken = self.sent - position.taken
        if untaken <= 0 or (position.is_incidental and self._covered >= self.sent):
            return
        others, has_plain = self._positions(), self._audience.plain_subscribers(self.prefix)
        template = "a subscriber left %s without taking the last %s sent%s"
        # They can be sent again, and in order, if nobody who is still here has had a later one.
        is_kept = not has_plain and all(other.start >= self._next for other in others)
        ending = "; they are kept for the next" * is_kept
        self._context.log.warning(template, self._endpoint, counted(untaken, "frame"), ending)
        if is_kept:
            self._next = min(self._next, position.taken)
            for other in others:
                other.start = other.taken = self._next
        elif not has_plain and (first := min(other.start for other in others)) > self._covered:
            self._lose(f"left, and frames {self._covered} to {first - 1} were taken by nobody")
            self._covered = first

    def _lose(self, how: str) -> None:
        """The others still get the rest. A job fails at its end."""
        self._loss = self._loss or how
        self._context.log.warning("a subscriber of %s %s", self._endpoint, how)

    def _has_audience(self) -> bool:
        publisher, wanted = self._publisher, 1 if self.sent else self._wanted
        if publisher.refusal and not self._is_endless:
            raise HandshakeError(publisher.refusal)
        # One subscriber may hold several matching subscriptions.
        count = self._audience.subscribers(self.prefix)
        if count < wanted or (wanted > 1 and publisher.count_peers() < wanted):
            self._plain_since = None
            return False
        if len(self._positions()) >= wanted:
            return True
        self._plain_since = self._plain_since or time.monotonic()
        return not self._needs_readers and time.monotonic() - self._plain_since >= _ANNOUNCE_SECONDS

    def _is_deserted(self) -> bool:
        """Such a job reads on while there is room, to learn whether these are its last frames."""
        return self.sent > 0 and not (self._is_endless or self._audience.subscribers(self.prefix))

    def _send_kept(self) -> bool:
        """True once none waits to be sent."""
        for seq, parts in self._kept:
            if seq >= self._next:
                if self._is_in_doubt:
                    self._is_in_doubt = self._is_unconfirmed = False
                    self._lose(
                        "left in mid-stream and confirmed nothing, so it may have missed frames"
                    )
                if not (self._has_audience() and self._publisher.try_send(parts)):
                    return False
                self._is_unconfirmed = not self._positions()
                self._next, self.sent = seq + 1, max(self.sent, seq + 1)
                if self._is_unconfirmed:
                    self._covered = self._next
                    with suppress(TypeError):  # bytes, which cannot be watched
                        self._queued[seq] = parts[-1]
        if self._is_unconfirmed and self._next == self.sent:
            self._kept.clear()
        return True

    def _has_room(self) -> bool:
        self._oldest = min((position.taken for position in self._positions()), default=self._next)
        return len(self._kept) < WINDOW or self._oldest > self._kept[0].seq

    def _try_end(self, message: LastMessage | None) -> bool:
        others = (member for member in self._publisher.members if member is not self)
        remaining = sum(not member.has_ended for member in others)
        self._positions()  # a reader that has just come is owed it
        if message and not self._publisher.try_send(message(remaining)):
            return False
        self.has_ended, self._is_last, self._next = True, not remaining, self.sent + 1
        return True

    def _positions(self) -> list[Position]:
        return self._audience.positions(self.prefix, self.run, self._next)

    def _lagging(self) -> list[int]:
        """How far those readers are that have not taken the end."""
        return [position.taken for position in self._positions() if position.taken <= self.sent]

    def _hold_back(self, done: Callable[[], bool]) -> None:
        """Says what it is waiting for."""
        if self._publisher.wait(done, 0):
            return
        warned, was_alone = time.monotonic(), False
        while not self._publisher.wait(done, STOP_POLL):
            self._context.check()
            is_alone = not self._publisher.wait(self._has_audience, 0)
            if is_alone and not was_alone:
                whom = (
                    "a subscriber"
                    if self.sent or self._wanted == 1
                    else f"{self._wanted} subscribers"
                )
                self._context.log.info("waiting for %s on %s", whom, self._endpoint)
            if is_alone or was_alone:
                warned = time.monotonic()
            elif time.monotonic() - warned > _SLOW_SECONDS:
                self._context.log.warning("waiting for a slow subscriber on %s", self._endpoint)
                warned = time.monotonic()
            was_alone = is_alone


class _Progress:
    def __init__(self, timeout: float) -> None:
        self._timeout, self._since = timeout, time.monotonic()
        self._state: object = None

    def has_stalled(self, state: object) -> bool:
        """Whether the state has been the same for the whole timeout."""
        if state != self._state:
            self._state, self._since = state, time.monotonic()
        return time.monotonic() - self._since > self._timeout
