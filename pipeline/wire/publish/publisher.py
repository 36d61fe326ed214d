"""An XPUB socket, shared by the topics that publish on its endpoint."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

import zmq

from pipeline.core import system
from pipeline.core.context import Context
from pipeline.core.errors import ConfigError, PipelineError
from pipeline.core.logs import Log
from pipeline.wire.publish.audience import Audience
from pipeline.wire.publish.link import Link
from pipeline.wire.publish.state import Policy, SendState, Wait
from pipeline.wire.transport.curve import Curve
from pipeline.wire.transport.monitored import MonitoredSocket, is_readable, open_context

QUEUE = 6  # messages for each subscriber and stream

_EVENT_SECONDS, _IDLE_SECONDS = 0.2, 2.0
_SHARED_POLL = 0.002  # another thread may take the wake-up that was meant for this one
# Plain integers: arithmetic on pyzmq's enums takes longer than a send.
_LAST, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)

# Makes a topic's end message, given how many others on the socket have not ended.
EndMessage = Callable[[int], list[bytes]]


class Settings(NamedTuple):
    """Says how to open an endpoint. The topics that share it must agree on all but `streams`."""

    binds: bool
    keys: Curve | None
    protocol: str
    streams: int = 1  # how many topics the queues are sized for


class Publisher:
    """Carries out each topic's `SendState` on the one XPUB socket of their endpoint.

    `lock` guards the socket and the states. A thread serves subscribers while no topic is sending.
    """

    _open: ClassVar[dict[str, "Publisher"]] = {}
    _registry_lock: ClassVar = threading.Lock()

    @classmethod
    def join(
        cls, endpoint: str, settings: Settings, prefix: bytes, run: str, context: Context
    ) -> tuple["Publisher", SendState]:
        """Add a topic to the endpoint's publisher, which the first topic opens.

        Within one pipeline a topic may be there twice, while a reload replaces it.
        """
        with cls._registry_lock:
            if (self := cls._open.get(endpoint)) is None:
                self = cls._open[endpoint] = cls(endpoint, settings)
            elif settings._replace(streams=self._settings.streams) != self._settings:
                why = "a new protocol, connect or curve takes a restart"
                raise ConfigError(f"{endpoint} is already in use with other settings; {why}")
            elif settings.binds and any(
                s.prefix == prefix and c.owner is not context.owner for s, c in self._topics.items()
            ):
                topic = f"the topic {prefix.decode().removesuffix('/')}" if prefix else "it"
                problem = f"another pipeline of this process has {topic}"
                raise PipelineError(f"cannot publish on {endpoint}: {problem}; stop that one first")
            elif settings.streams > 2 * self._settings.streams:
                template = "%s has queues for %d streams; until a restart, bursts may be lost"
                self._log.warning(template, endpoint, self._settings.streams)
            with self.lock:
                self._topics[state := SendState(prefix, run, self._audience)] = context
            return self, state

    def __init__(self, endpoint: str, settings: Settings) -> None:
        binds, keys, _, streams = settings
        options = {
            # Set once: libzmq 4.3.5 can crash if a queue is resized while a subscriber is leaving.
            zmq.SNDHWM: QUEUE * streams,
            zmq.IMMEDIATE: 1,  # a collector that goes away takes its queue with it
            zmq.XPUB_VERBOSER: 1,
            zmq.MAXMSGSIZE: 1024,
        }
        with ExitStack() as stack:
            context = stack.enter_context(open_context(1, binds, keys))
            self._monitored = MonitoredSocket(
                context, zmq.XPUB, endpoint, binds=binds, keys=keys, options=options
            )
            stack.callback(self._monitored.close, linger=0.1)
            self._resources = stack.pop_all()
        self._endpoint, self._settings, self._audience = endpoint, settings, Audience()
        self._socket, self._descriptor = self._monitored.socket, self._monitored.socket.fileno()
        self.lock, self._closed, self._log = threading.Lock(), threading.Event(), Log()
        self._topics: dict[SendState, Context] = {}
        self._queued = WeakValueDictionary[tuple[int, int], Any]()  # payloads, by topic and seq
        self._link: tuple[object, Link] = None, Link()  # with the peer that it follows
        self.refusal: str | None = None  # by the collector that it connects to
        self._thread = threading.Thread(target=self._serve, name=f"publish {endpoint}", daemon=True)
        self._thread.start()

    def leave(self, state: SendState) -> None:
        with self._registry_lock:
            with self.lock:
                del self._topics[state]
                if self._topics:
                    return
            del self._open[self._endpoint]
            self._closed.set()
            self._thread.join()
            self._resources.close()

    def begin(self, state: SendState, policy: Policy) -> None:
        with self.lock:
            # A queue that overflowed for one topic would be passed over for the others too.
            if any(
                s.has_begun and s.policy.is_lossless != policy.is_lossless for s in self._topics
            ):
                raise ConfigError(f"the outputs on {self._endpoint} must agree on delivery")
            state.policy, state.has_begun = policy, True
            self._socket.setsockopt(zmq.XPUB_NODROP, policy.is_lossless)

    def wait(self, seconds: float) -> None:
        """Block until the socket may have news, or for at most so many seconds."""
        is_shared = len(self._topics) > 1
        longest = min(seconds, _SHARED_POLL) if is_shared else seconds
        system.wait_for_sockets([self._descriptor], longest)

    # The methods below need the lock.

    def flush(self, state: SendState) -> Wait | None:
        """Send the frames that are due, and return what must be waited for before the next."""
        self.receive()
        if not state.sent and state.policy.subscribers > 1:
            state.peers = self._count_peers()
        now = time.monotonic()
        while (frame := state.next_frame(now)) and self.try_send(state.parts_for(frame[1])):
            state.mark_sent(seq := frame[0])
            if state.is_unconfirmed:  # the only sign of progress is that ZeroMQ lets go of it
                with suppress(TypeError):  # bytes, which cannot be watched
                    self._queued[id(state), seq] = frame[1][-1]
            self.receive(state, seq)
        self._report(state)
        return state.blocker(now)

    def send_end(self, state: SendState, message: EndMessage | None) -> bool:
        remaining = sum(not other.has_ended for other in self._topics if other is not state)
        if is_sent := not message or self.try_send(message(remaining)):
            state.mark_ended(is_last=not remaining)
            self.receive(state, state.sent)
        return is_sent

    def admits(self, state: SendState, size: int) -> bool:
        """Whether a `latest` frame would be fresh. All peers get the same, so several get all."""
        peers = list(self._monitored.peers.values())
        if len(peers) != 1 or not (state.has_subscribers and self._endpoint.startswith("tcp")):
            return True
        if self._link[0] is not peers[0]:
            self._link = peers[0], Link()
        link = self._link[1]
        return link.admits_unasked(size) or link.admits(
            state.prefix, size, time.monotonic(), *peers[0].backlog()
        )

    def try_send(self, parts: list[Any]) -> bool:
        try:
            for part in parts[:-1]:  # once the first part is taken, so are the rest
                self._socket.send(part, _MORE)
        except zmq.Again:
            return False
        self._socket.send(parts[-1], _LAST, copy=False)
        return True

    def receive(self, sender: SendState | None = None, seq: int = -1) -> None:
        """Handle all that has come, perhaps while `sender` was sending `seq`."""
        while is_readable(self._socket):
            self._handle(self._socket.recv(), sender, seq)

    def has_subscribers(self, state: SendState) -> bool:
        self.receive()
        if state.is_idle and state.has_subscribers:  # the serving thread may sleep for a while yet
            state.is_idle = False
            self._count_peers()
            self._limit_unsent()
        return state.has_subscribers

    def count_queued(self, state: SendState) -> int:
        """Count the topic's frames for plain subscribers that ZeroMQ still holds."""
        return sum(owner == id(state) for owner, _ in self._queued)

    def backlog(self) -> list[tuple[int, int]]:
        """Return `Connection.backlog` of each peer that the kernel holds bytes for."""
        self._count_peers()
        return [found for peer in self._monitored.peers.values() if (found := peer.backlog())[0]]

    def _handle(self, message: bytes, sender: SendState | None = None, seq: int = -1) -> None:
        if event := self._audience.receive(message):
            for state in self._topics:
                state.handle(event, seq if state is sender else -1)
                self._report(state)

    def _report(self, state: SendState) -> None:
        while state.warnings:
            template, *values = state.warnings.pop(0)
            self._topics[state].log.warning(template, self._endpoint, *values)

    def _count_peers(self) -> int:
        if refusal := self._monitored.poll_events():
            self._log.warning("%s", refusal)
            self.refusal = None if self._monitored.binds else refusal
        elif not self._monitored.handshake_error:
            self.refusal = None
        return len(self._monitored.peers)

    def _serve(self) -> None:
        alone_since, is_idle = None, False
        while not self._closed.wait(_IDLE_SECONDS if is_idle else _EVENT_SECONDS):
            with self.lock:
                self.receive()
                is_alone = not self._count_peers()
                # One who subscribed twice is unsubscribed only once, so start afresh when alone.
                if is_alone and alone_since == self._monitored.disconnects:
                    for message in self._audience.unsubscribe_all():
                        self._handle(message)
                alone_since = self._monitored.disconnects if is_alone else None
                for state in self._topics:
                    if state.has_unsent and not state.has_ended:  # its source may have paused
                        self.flush(state)
                self._limit_unsent()
                is_idle = is_alone and all(state.is_idle for state in self._topics)

    def _limit_unsent(self) -> None:
        if any(state.has_begun and not state.policy.is_lossless for state in self._topics):
            for peer in self._monitored.peers.values():
                peer.limit_unsent()
