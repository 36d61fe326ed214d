"""An XPUB socket, shared by the streams that publish on its endpoint."""

import select
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import zmq

from pipeline.context import STOP_POLL, Context
from pipeline.errors import ConfigError, HandshakeError, PipelineError
from pipeline.logs import Log
from pipeline.wire.audience import Audience
from pipeline.wire.curve import Curve
from pipeline.wire.header import WINDOW
from pipeline.wire.link import Link

QUEUE = 6  # messages for each subscriber and stream

_TEND_SECONDS = 0.2
_COURTESY_SECONDS = 0.3  # for an end that nobody is owed
_SLOW_SECONDS = 5.0
_SHARED_POLL = 0.002  # another thread may take the wake-up that was meant for this one
# Plain integers: arithmetic on pyzmq's enums takes longer than a send.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Settings(NamedTuple):
    binds: bool
    keys: Curve | None
    protocol: str


@dataclass(eq=False)
class Topic:
    prefix: bytes
    context: Context
    needs_readers: bool  # shared memory is lossless only for subscribers that confirm
    is_job: bool  # it fails, and does not keep trying, if its collector refuses it
    run: str = ""
    is_lossless: bool | None = None
    has_ended: bool = False
    sent: int = 0  # the next seq
    unconfirmed: deque[int] = field(default_factory=lambda: deque(maxlen=WINDOW))


class Publisher:
    """Every socket call is quick and under one lock. All waiting is done outside it."""

    _open: ClassVar[dict[str, "Publisher"]] = {}
    _registry_lock: ClassVar = threading.RLock()

    @classmethod
    def join(cls, topic: Topic, endpoint: str, settings: Settings, streams: int) -> "Publisher":
        """The endpoint's publisher. The first topic opens it, with queues for so many streams."""
        with cls._registry_lock:
            if (publisher := cls._open.get(endpoint)) is None:
                publisher = cls._open[endpoint] = cls(endpoint, settings, streams)
            elif settings != publisher._settings:
                why = "a new protocol, connect or curve takes a restart"
                raise ConfigError(f"{endpoint} is already in use with other settings; {why}")
            elif streams > 2 * publisher._streams:
                template = (
                    "%s has queues for %d streams; with %d, bursts may be lost until a restart"
                )
                publisher._log.warning(template, endpoint, publisher._streams, streams)
            with publisher._lock:
                publisher._topics.append(topic)
            return publisher

    def leave(self, topic: Topic) -> None:
        with self._registry_lock:
            with self._lock:
                self._topics.remove(topic)
                self._audience.forget_run(topic.run)
                if self._topics:
                    return
            del self._open[self.endpoint]
            self._closed.set()
            self._tender.join()
            self._link.close(linger=0.1)

    def __init__(self, endpoint: str, settings: Settings, streams: int) -> None:
        # Set once: libzmq 4.3.5 can crash if a queue is resized while a subscriber is leaving.
        options = {zmq.SNDHWM: QUEUE * streams, zmq.XPUB_VERBOSER: 1, zmq.MAXMSGSIZE: 1024}
        options[zmq.IMMEDIATE] = 1  # a collector that goes away takes its queue with it
        self.endpoint, self._settings, self._streams = endpoint, settings, streams
        binds, keys, _ = settings
        self._link = Link(zmq.XPUB, endpoint, binds=binds, keys=keys, options=options)
        self._socket, self._wake = self._link.socket, self._link.socket.fileno()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._audience, self._log = Audience(), Log()
        self._topics: list[Topic] = []
        self._refusal: str | None = None
        self._tender = threading.Thread(target=self._tend, name=f"tend {endpoint}", daemon=True)
        self._tender.start()

    def use_delivery(self, topic: Topic, is_lossless: bool) -> None:
        with self._lock:
            # A queue that overflowed for one topic would be passed over for the others too.
            if any(other.is_lossless == (not is_lossless) for other in self._topics):
                raise ConfigError(f"the outputs on {self.endpoint} must agree on delivery")
            topic.is_lossless = is_lossless
            self._socket.setsockopt(zmq.XPUB_NODROP, is_lossless)

    def wait_for_subscribers(self, topic: Topic, wanted: int) -> None:
        def are_there() -> bool:
            if self._refusal and topic.is_job:
                raise HandshakeError(self._refusal)
            if topic.needs_readers:
                return len(self._positions(topic)) >= wanted
            if wanted > 1:  # one subscriber may hold several matching subscriptions
                self._tend_link()
            count = self._audience.subscribers(topic.prefix)
            return count >= wanted and (wanted == 1 or len(self._link.peers) >= wanted)

        if not self._wait(are_there, 0):
            whom = "a subscriber" if wanted == 1 else f"{wanted} subscribers"
            topic.context.log.info("waiting for %s on %s", whom, self.endpoint)
            while not self._wait(are_there, STOP_POLL):
                topic.context.check()

    def send(self, topic: Topic, parts: list[Any], seq: int) -> None:
        def sent() -> bool:
            self._positions(topic)  # a reader that has just come is owed this frame
            if not self._try_send(parts):
                return False
            topic.sent = seq + 1
            return True

        def has_room() -> bool:
            return min(self._positions(topic), default=topic.sent) > topic.unconfirmed[0]

        self._hold_back(topic, sent)
        if topic.is_lossless:
            topic.unconfirmed.append(seq)
            if len(topic.unconfirmed) == WINDOW:
                self._hold_back(topic, has_room)

    def end(
        self, topic: Topic, message: Callable[[int], list[bytes]] | None, patience: float | None
    ) -> None:
        """Send the last message, and see it arrive. `patience` is None if nobody is owed it.

        ZeroMQ drops a subscriber's unread messages when the publisher closes, so closing must wait.
        """
        is_last = False

        def sent() -> bool:
            nonlocal is_last
            remaining = sum(other is not topic and not other.has_ended for other in self._topics)
            self._positions(topic)
            topic.has_ended = not message or self._try_send(message(remaining))
            is_last = not remaining
            return topic.has_ended

        def progress() -> list[int]:
            return [count for count in self._positions(topic) if count <= topic.sent]

        def others_left() -> bool:
            listening = self._audience.subscribers(topic.prefix)
            return not is_last or listening <= len(self._positions(topic))

        if patience is None:
            if self._wait(sent, _COURTESY_SECONDS / 3):
                self._wait(lambda: not progress(), _COURTESY_SECONDS)
            topic.has_ended = True
            return
        self._hold_back(topic, sent, patience)
        self._see_out(topic, progress, others_left, patience)

    def _see_out(
        self,
        topic: Topic,
        behind: Callable[[], list[int]],
        others_left: Callable[[], bool],
        patience: float,
    ) -> None:
        last, deadline = None, 0.0
        while not self._wait(lambda: not behind() and others_left(), STOP_POLL):
            with self._lock:
                now_behind = behind()
            if now_behind != last:
                last, deadline = now_behind, time.monotonic() + patience
            if topic.context.stop.is_set():
                deadline = min(deadline, time.monotonic() + _COURTESY_SECONDS)
            if time.monotonic() < deadline:
                continue
            if now_behind and not topic.context.stop.is_set():
                raise PipelineError(self._unfinished(patience))
            template = "a subscriber of %s is still connected, and may lose frames it has not read"
            topic.context.log.warning(template, self.endpoint)
            return

    def _unfinished(self, patience: float) -> str:
        return f"a subscriber of {self.endpoint} did not take the last frames in {patience:g} s"

    def _hold_back(self, topic: Topic, done: Callable[[], bool], patience: float = 1e9) -> None:
        began = time.monotonic()
        while not self._wait(done, STOP_POLL):
            topic.context.check()
            if (waited := time.monotonic() - began) > patience:
                raise PipelineError(self._unfinished(patience))
            if waited > _SLOW_SECONDS:
                topic.context.log.warning("waiting for a slow subscriber on %s", self.endpoint)
                began, patience = began + waited, patience - waited

    def _wait(self, done: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            with self._lock:
                self._listen()
                if done():
                    return True
            if (left := deadline - time.monotonic()) <= 0:
                return False
            poll = select.poll()
            poll.register(self._wake, select.POLLIN)
            poll.poll(1000 * (min(left, _SHARED_POLL) if len(self._topics) > 1 else left))

    def _try_send(self, parts: list[Any]) -> bool:
        try:
            for part in parts[:-1]:  # once the first part is taken, so are the rest
                self._socket.send(part, _MORE)
        except zmq.Again:
            return False
        self._socket.send(parts[-1], _LAST, copy=False)
        return True

    def _positions(self, topic: Topic) -> list[int]:
        return self._audience.positions(topic.prefix, topic.run, topic.sent + topic.has_ended)

    def _listen(self) -> None:
        while self._socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            counts = self._audience.hear(self._socket.recv())
            for topic in self._topics if counts else ():
                if (
                    topic.is_lossless
                    and (lost := topic.sent - counts.get(topic.run, topic.sent)) > 0
                ):
                    template = "a subscriber left %s without taking the last %d frames sent"
                    topic.context.log.warning(template, self.endpoint, lost)

    def _tend(self) -> None:
        alone_since = None
        while not self._closed.wait(_TEND_SECONDS):
            with self._lock:
                self._listen()
                self._tend_link()
                # One who subscribed twice is unsubscribed only once, so start afresh when alone.
                if not self._link.peers and alone_since == self._link.losses:
                    self._audience.forget_all()
                alone_since = None if self._link.peers else self._link.losses

    def _tend_link(self) -> None:
        if refusal := self._link.tend():
            self._log.warning("%s", refusal)
            self._refusal = None if self._link.binds else refusal
        elif not self._link.trouble:
            self._refusal = None
