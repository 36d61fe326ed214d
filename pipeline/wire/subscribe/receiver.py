"""The sockets of a `Subscriber`, and the thread that looks after them."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import zmq

from pipeline.core import system
from pipeline.core.errors import HandshakeError, PipelineError, reason
from pipeline.core.logs import Log
from pipeline.wire.subscribe.inbox import Inbox
from pipeline.wire.subscribe.payloads import DecodeOptions
from pipeline.wire.subscribe.subscription import Interest, Subscription
from pipeline.wire.transport.curve import Curve
from pipeline.wire.transport.monitored import MonitoredSocket, is_readable, open_context

_TICK_SECONDS = 0.02
_EVENT_SECONDS = 0.1
_QUEUE = 4
_BURST = 64  # messages from one endpoint, before the others and the application get a turn
_LEAST_LIMIT = 1 << 20
_MOST_OVERSIZED = 3  # in a row
# Seconds. Only Linux tells a silent connection from a large message that is still on its way.
_LEAST_SILENCE = 0 if system.IS_LINUX else 60
_NOBLOCK = int(zmq.NOBLOCK)


class Receiver:
    """Moves messages between each endpoint's XSUB socket and its `Subscription`.

    The thread that waits for a frame reads the sockets, which spares a hand-over. While none does,
    a background thread empties them. `lock` guards the sockets, the inbox and all that is public.
    """

    def __init__(
        self,
        endpoints: list[str],
        interest: Interest,
        decoding: DecodeOptions,
        inbox: Inbox,
        keys: Curve | None,
    ) -> None:
        self._inbox, self._log = inbox, Log()
        self.lock, self.process = threading.Lock(), os.getpid()
        self.damaged = 0
        self.last_fault: str | None = None
        self.error: PipelineError | None = None
        self.is_closed = False
        self.wakers: set[Callable[[], object]] = set()  # of event loops, which cannot `wait`
        self._attention = threading.Event()  # for its own thread

        # ZeroMQ drops the connection at a larger message, so leave room to count and skip one.
        options = {zmq.RCVHWM: _QUEUE, zmq.MAXMSGSIZE: max(2 * decoding.max_bytes, _LEAST_LIMIT)}
        binds = interest.binds
        self._sockets: dict[str, MonitoredSocket] = {}
        self._subscriptions: dict[str, Subscription] = {}
        with ExitStack() as stack:
            context = stack.enter_context(open_context(len(endpoints), binds, keys))
            for endpoint in endpoints:
                self._sockets[endpoint] = monitored = MonitoredSocket(
                    context, zmq.XSUB, endpoint, binds=binds, keys=keys, options=options
                )
                stack.callback(monitored.close, linger=0.5)
                self._subscriptions[endpoint] = made = Subscription(
                    endpoint, interest, decoding, inbox, self._log, monitored.watch_sender
                )
                _send(monitored, made.subscribe())
            self.sockets = list(self._sockets.values())
            self._by_descriptor = {each.socket.fileno(): each for each in self.sockets}
            self._poller = stack.enter_context(closing(system.Poller(self._by_descriptor)))
            self._resources = stack.pop_all()
        # A socket's descriptor signals only changes, so one that has been used must be asked.
        self._to_ask = set(self.sockets)
        self._thread = threading.Thread(target=self._run, name="subscriber", daemon=True)
        self._thread.start()

    def exchange(self, clears_wake: bool = True) -> int:
        """Confirm what is due, and file and count what has come. It needs the lock."""
        if self.is_closed:
            return 0
        self.confirm()
        for descriptor, _ in self._poller.poll(0):
            if descriptor != self._poller.waker:
                self._to_ask.add(self._by_descriptor[descriptor])
            elif clears_wake:
                self._poller.clear()
        asked, self._to_ask = self._to_ask, set()
        count = sum(map(self._read, asked))
        self.confirm()
        return count

    def wait(self, seconds: float) -> None:
        """Block until there may be something to exchange. Call it without the lock."""
        if not self._to_ask or self._inbox:  # else a socket may hold what it will not signal
            with suppress(OSError, ValueError):  # closed meanwhile
                self._poller.poll(min(seconds, _EVENT_SECONDS))

    def watch_for(self, wake: Callable[[], object]) -> None:
        self.wakers.add(wake)
        self._attention.set()

    def change_topics(self, change: Callable[[Subscription], list[bytes]]) -> None:
        with self.lock:
            if not self.is_closed:
                self.confirm()
                for endpoint, subscription in self._subscriptions.items():
                    _send(monitored := self._sockets[endpoint], change(subscription))
                    self._to_ask.add(monitored)

    def reject(self, endpoint: str, error: object) -> None:
        self.damaged += 1
        self.last_fault = f"skipped a message from {endpoint}: {error}"
        self._log.warning("skipped a message from %s: %s", endpoint, error)

    def close(self) -> None:
        if os.getpid() != self.process:
            return
        if threading.current_thread() is self._thread:  # the collector may run under our own lock
            self.is_closed = True
            return
        with self.lock:
            if not self.is_closed:
                self._wake_waiters()
            self.is_closed = True
        self._attention.set()
        self._thread.join()

    def _read(self, monitored: MonitoredSocket) -> int:
        socket, endpoint, count = monitored.socket, monitored.endpoint, 0
        while is_readable(socket):
            if count == _BURST or self._inbox.is_full(endpoint):
                self._to_ask.add(monitored)
                break
            count, monitored.oversized = count + 1, 0
            parts = monitored.receive()
            try:
                if reply := self._subscriptions[endpoint].receive(parts, time.perf_counter_ns()):
                    socket.send(reply, _NOBLOCK)
            except ValueError as error:
                self.reject(endpoint, error)
        return count

    def confirm(self) -> None:
        """Send the confirmations that are due. It needs the lock."""
        while self._inbox.unconfirmed:
            run = self._inbox.unconfirmed.pop()
            self._to_ask.add(monitored := self._sockets[run.endpoint])
            _send(monitored, self._subscriptions[run.endpoint].confirm(run))

    def _run(self) -> None:
        try:
            self._serve()
        except Exception as error:  # the application's thread must hear of it, or it would hang
            with self.lock:
                self._fail(PipelineError(f"the subscriber failed: {reason(error)}"))
        finally:
            with self.lock, self._resources:
                self.is_closed = True
                self.confirm()
                self._inbox.release()

    def _serve(self) -> None:
        polled, count = 0.0, 0
        while not self.is_closed:
            if self.wakers:
                self.wait(_TICK_SECONDS)
            elif count < _BURST:
                self._attention.wait(_TICK_SECONDS)
                self._attention.clear()
            with self.lock:
                if time.monotonic() - polled > _EVENT_SECONDS and not self.is_closed:
                    polled = time.monotonic()
                    for monitored in self.sockets:
                        self._poll_events(monitored)
                if count := self.exchange(clears_wake=bool(self.wakers)):
                    self._wake_waiters()

    def _poll_events(self, monitored: MonitoredSocket) -> None:
        endpoint, oversized = monitored.endpoint, monitored.oversized
        if refusal := monitored.poll_events():
            if monitored.binds:
                self._log.warning("%s", refusal)
            else:
                self._fail(HandshakeError(refusal))
        if monitored.oversized > oversized:
            self.reject(endpoint, "it is far over max_bytes")
            if monitored.oversized % _MOST_OVERSIZED == 0:
                self._fail(PipelineError(f"{endpoint} sends only messages far over max_bytes"))
        subscription, peers = self._subscriptions[endpoint], monitored.peers.values()
        limit = subscription.overdue(now := time.perf_counter_ns(), _LEAST_SILENCE)
        if limit and peers and not any(peer.is_receiving(limit) for peer in peers):
            monitored.reconnect()
            subscription.note_reconnect(now)
        self._to_ask.add(monitored)

    def _fail(self, error: PipelineError) -> None:
        self.error = error
        self._wake_waiters()

    def _wake_waiters(self) -> None:
        self._poller.wake()
        for wake in self.wakers:
            wake()


def _send(monitored: MonitoredSocket, messages: list[bytes]) -> None:
    for message in messages:
        monitored.socket.send(message, _NOBLOCK)
