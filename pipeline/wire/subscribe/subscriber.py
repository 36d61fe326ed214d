"""A pipeline's frames in another process."""

import os
import sys
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol, Self, TypeVar

from pipeline.core.coded import NoPictureError
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.receiving import NothingYet, Receiving
from pipeline.wire.subscribe.inbox import Arrival, Inbox
from pipeline.wire.subscribe.limit import Limit
from pipeline.wire.subscribe.payloads import DecodeOptions
from pipeline.wire.subscribe.receiver import Receiver
from pipeline.wire.subscribe.subscription import Interest
from pipeline.wire.transport.curve import Curve

DEFAULT_MAX_BYTES = 256 << 20

_MOST_NAMED = 4  # endpoints, in a timeout's message


class _Counted(Protocol):
    missed: int


M = TypeVar("M", bound=_Counted)  # what is handed out for a frame


class BaseSubscriber(Receiving[M]):
    """Hands out the frames of one or more endpoints. `pipeline.Subscriber` gives it its options."""

    def __init__(
        self,
        endpoints: list[str],
        interest: Interest,
        decoding: DecodeOptions,
        curve: Curve | None,
        *,
        latest: bool = False,
        timeout: float | None = None,
        max_fps: float | None = None,
    ) -> None:
        super().__init__("a Subscriber", timeout)
        self._endpoints, self._topics, self._follow = endpoints, interest.topics, interest.follow
        self._is_latest, self._max_fps = latest, max_fps
        self._inbox = Inbox(latest, decoding.max_bytes)
        self._in_hand: list[Arrival] = []  # handed out, and not yet finished with
        self._finalizer: Callable[[], object]
        self._shield.run(partial(self._open, interest, decoding, curve))

    def _open(self, interest: Interest, decoding: DecodeOptions, curve: Curve | None) -> None:
        self._receiver = Receiver(self._endpoints, interest, decoding, self._inbox, curve)
        self._finalizer = weakref.finalize(self, self._receiver.close)

    @property
    def missed(self) -> int:
        """The number of frames that were published after a stream's first, and not handed out.

        Frames that `max_fps` leaves out do not count.
        """
        return self._inbox.missed

    @property
    def damaged(self) -> int:
        """The number of messages that failed a check."""
        return self._receiver.damaged

    def confirm(self) -> None:
        """Tell a lossless publisher that you have finished with the last frame.

        Asking for the next frame does the same, so most programs need not call this method.
        """
        self._check_process()
        self._shield.run(self._confirm)

    def close(self) -> None:
        """Disconnect. Any thread may call this method, and a loop on another thread then ends.

        Frames that were handed out stay valid. The last one is confirmed, unless an exception that
        was raised after it arrived is being handled.
        """
        error = sys.exception()
        self._close(None if error is self._handled else error)

    def _close(self, error: BaseException | None) -> None:
        if os.getpid() != self._process:
            return
        if error is None or (isinstance(error, SystemExit) and not error.code):
            self.confirm()
        self._shield.run(self._finalizer)
        self._shield.close()
        self._handled = None

    def _confirm(self) -> None:
        with self._receiver.lock:
            if not self._kept.is_full:  # or an interrupt has kept back the frame in hand
                self._mark_taken()
            if not self._receiver.is_closed:
                self._receiver.confirm()

    def _wait(self, seconds: float) -> None:
        self._receiver.wait(seconds)

    @contextmanager
    def _watching(self, wake: Callable[[], object]) -> Iterator[None]:
        with self._receiver.lock:
            self._receiver.watch_for(wake)
        try:
            yield
        finally:
            with self._receiver.lock:
                self._receiver.wakers.discard(wake)

    def _mark_taken(self) -> None:
        while self._in_hand and not self._receiver.is_closed:
            self._inbox.mark_taken(self._in_hand.pop())

    def _hand_out(self) -> M | None:
        is_first = True
        while arrival := self._next_arrival(is_first):
            if message := self._unpacked(arrival):
                return message
            is_first = False
        return None

    def _next_arrival(self, reads: bool) -> Arrival | None:
        """`reads` is false after an overwritten frame, so that the queued ones are tried first."""
        inbox, receiver = self._inbox, self._receiver
        with receiver.lock:
            self._mark_taken()
            if reads:
                receiver.exchange()
            elif not receiver.is_closed:
                receiver.confirm()
            if error := receiver.error:
                receiver.error = None
                raise error
            if receiver.is_closed:
                return None
            if arrival := inbox.hand_out(self._topics):
                return arrival
            runs = None if self._follow else inbox.endings(self._endpoints, self._topics)
        if runs is None:
            raise NothingYet
        for run in runs:
            if run.end and not run.end.complete:
                raise PipelineError(f"the publisher of {run.topic} was cut short")
        return None

    def _unpacked(self, arrival: Arrival) -> M | None:
        """Return None for a frame that is left out, or that cannot be read and may be skipped."""
        run, receiver, unpack = arrival.run, self._receiver, arrival.payload.unpack
        if self._max_fps and unpack:
            run.limit = run.limit or Limit(self._max_fps)
            if not run.limit.admits(arrival.header):
                self._leave_out(arrival)
                return None
        message, fault = None, None
        try:
            message = self._message_of(arrival)  # outside the lock: it may decode megabytes
        except ConfigError:  # the subscriber's own `scale` does not suit the frame, which is kept
            with receiver.lock:
                self._inbox.put_back(arrival)
            raise
        except NoPictureError as error:
            with receiver.lock:
                receiver.reject(run.endpoint, error)
            self._leave_out(arrival)
            return None
        except (ValueError, OSError) as error:
            fault = getattr(error, "strerror", None) or str(error)
        with receiver.lock:
            if run.is_lossless:
                self._in_hand.append(arrival)
            else:
                self._inbox.mark_taken(arrival)
            if message:
                message.missed = arrival.missed
                return message
            self._inbox.note_missed(arrival)
            if not (run.is_lossless and unpack) or (self._is_latest and not fault):
                if fault:
                    receiver.reject(run.endpoint, fault)
                return None
            receiver.damaged += 1
        which = f"frame {arrival.header.seq} of {run.topic} from {run.endpoint}"
        gone = (
            "its keyframe is too far back" if arrival.payload.coded else "its shared memory is gone"
        )
        raise PipelineError(f"cannot read {which}: {fault or gone}")

    def _leave_out(self, arrival: Arrival) -> None:
        with self._receiver.lock:
            self._inbox.note_left_out(arrival)
            self._inbox.mark_taken(arrival)

    @abstractmethod
    def _message_of(self, arrival: Arrival) -> M | None:
        """Returns None for a frame that is gone, and raises as its payload's `unpack` does."""

    def _why_silent(self, seconds: float) -> str:
        sockets = self._receiver.sockets
        clues = [each.describe() for each in sockets[:_MOST_NAMED]] + [self._receiver.last_fault]
        is_connected = any(each.peers and not each.handshake_error for each in sockets)
        if self._topics and is_connected and not self._inbox.runs:
            clues.append(f"nothing has come on the topic {' or '.join(self._topics)}")
        count = len(sockets)
        whom = ", ".join(self._endpoints) if count <= _MOST_NAMED else f"{count} endpoints"
        silence = f"no frame from {whom} in {seconds:g} s"
        return "; ".join(filter(None, (silence, *clues)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close(sys.exception() if any(_) else None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._close(sys.exception() if any(_) else None)
