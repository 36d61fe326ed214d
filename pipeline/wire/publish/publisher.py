"""An XPUB socket, shared by the streams that publish on its endpoint."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, ClassVar, NamedTuple, Protocol

import zmq

from pipeline.core import system
from pipeline.core.errors import ConfigError
from pipeline.core.logs import Log
from pipeline.wire.publish.audience import Audience, Position
from pipeline.wire.transport.curve import Curve
from pipeline.wire.transport.monitored import MonitoredSocket, is_readable, open_context

QUEUE = 6  # messages for each subscriber and stream

_TEND_SECONDS = 0.2
_SHARED_POLL = 0.002  # another thread may take the wake-up that was meant for this one
# Plain integers: arithmetic on pyzmq's enums takes longer than a send.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Settings(NamedTuple):
    binds: bool
    keys: Curve | None
    protocol: str


class Member(Protocol):
    run: str
    is_lossless: bool | None
    has_ended: bool

    def note_departure(self, position: Position | None) -> None:
        """Of a reader that stood there, or else of a subscription."""

    def catch_up(self) -> None:
        """Sends what is owed to a new subscriber, who would else wait for the next frame."""


class Publisher:
    """Every socket call is quick and under one lock. All waiting is done outside it."""

    _open: ClassVar[dict[str, "Publisher"]] = {}
    _registry_lock: ClassVar = threading.Lock()

    @classmethod
    def join(cls, member: Member, endpoint: str, settings: Settings, streams: int) -> "Publisher":
        """The endpoint's publisher. Its first member opens it, with queues for so many streams."""
        with cls._registry_lock:
            if (publisher := cls._open.get(endpoint)) is None:
                publisher = cls._open[endpoint] = cls(endpoint, settings, streams)
            elif settings != publisher._settings:
                why = "a new protocol, connect or curve takes a restart"
                raise ConfigError(f"{endpoint} is already in use with other settings; {why}")
            elif streams > 2 * publisher._streams:
                template = "%s has queues for %d streams; until a restart, bursts may be lost"
                publisher._log.warning(template, endpoint, publisher._streams)
            with publisher._lock:
                publisher.members.append(member)
            return publisher

    def __init__(self, endpoint: str, settings: Settings, streams: int) -> None:
        options = {
            # Set once: libzmq 4.3.5 can crash if a queue is resized while a subscriber is leaving.
            zmq.SNDHWM: QUEUE * streams,
            zmq.IMMEDIATE: 1,  # a collector that goes away takes its queue with it
            zmq.XPUB_VERBOSER: 1,
            zmq.MAXMSGSIZE: 1024,
        }
        self.endpoint, self._settings, self._streams = endpoint, settings, streams
        binds, keys, _ = settings
        with ExitStack() as stack:
            context = stack.enter_context(open_context(1, binds, keys))
            self._link = MonitoredSocket(
                context, zmq.XPUB, endpoint, binds=binds, keys=keys, options=options
            )
            stack.callback(self._link.close, linger=0.1)
            self._resources = stack.pop_all()
        self._socket, self._wake = self._link.socket, self._link.socket.fileno()
        self._lock, self._closed, self._log = threading.Lock(), threading.Event(), Log()
        self.audience = Audience()
        self.members: list[Member] = []
        self.refusal: str | None = None  # by the collector that it connects to
        self._tender = threading.Thread(
            target=self._tend, name=f"poll_events {endpoint}", daemon=True
        )
        self._tender.start()

    def leave(self, member: Member) -> None:
        with self._registry_lock:
            with self._lock:
                self.members.remove(member)
                self.audience.forget_run(member.run)
                if self.members:
                    return
            del self._open[self.endpoint]
            self._closed.set()
            self._tender.join()
            self._resources.close()

    def use_delivery(self, member: Member, is_lossless: bool) -> None:
        with self._lock:
            # A queue that overflowed for one topic would be passed over for the others too.
            if any(other.is_lossless == (not is_lossless) for other in self.members):
                raise ConfigError(f"the outputs on {self.endpoint} must agree on delivery")
            member.is_lossless = is_lossless
            self._socket.setsockopt(zmq.XPUB_NODROP, is_lossless)

    def wait(self, done: Callable[[], bool], seconds: float) -> bool:
        """Calls `done` under the lock whenever there is news. Only it may use what follows."""
        deadline = time.monotonic() + seconds
        while True:
            with self._lock:
                self._listen()
                if done():
                    return True
            if (left := deadline - time.monotonic()) <= 0:
                return False
            system.wait_readable(
                self._wake, min(left, _SHARED_POLL) if len(self.members) > 1 else left
            )

    def try_send(self, parts: list[Any]) -> bool:
        try:
            for part in parts[:-1]:  # once the first part is taken, so are the rest
                self._socket.send(part, _MORE)
        except zmq.Again:
            return False
        self._socket.send(parts[-1], _LAST, copy=False)
        return True

    def count_peers(self) -> int:
        if refusal := self._link.poll_events():
            self._log.warning("%s", refusal)
            self.refusal = None if self._link.binds else refusal
        elif not self._link.handshake_error:
            self.refusal = None
        return len(self._link.peers)

    def backlog(self) -> list[tuple[int, int]]:
        """For each peer that the kernel holds bytes for: how many, and how many it has had."""
        self.count_peers()
        return [found for peer in self._link.peers.values() if (found := peer.backlog())[0]]

    def _listen(self) -> None:
        while is_readable(self._socket):
            self._hear(self._socket.recv())

    def _hear(self, message: bytes) -> None:
        positions = self.audience.hear(message)
        if positions or message[:1] == b"\0":
            for member in self.members:
                member.note_departure(positions.get(member.run))

    def _tend(self) -> None:
        alone_since = None
        while not self._closed.wait(_TEND_SECONDS):
            with self._lock:
                self._listen()
                is_alone = not self.count_peers()
                # One who subscribed twice is unsubscribed only once, so start afresh when alone.
                if is_alone and alone_since == self._link.disconnects:
                    for message in self.audience.unsubscribe_all():
                        self._hear(message)
                alone_since = self._link.disconnects if is_alone else None
                for member in self.members:
                    member.catch_up()
                if any(member.is_lossless is False for member in self.members):
                    for peer in self._link.peers.values():
                        peer.limit_unsent()
