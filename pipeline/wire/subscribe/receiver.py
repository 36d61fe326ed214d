"""A subscriber's sockets. Whoever waits for a frame reads them, which spares a hand-over.

While nobody does, a thread of its own empties them, so that no stale frames pile up there.
"""

import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import zmq

from pipeline.core import system
from pipeline.core.errors import HandshakeError, PipelineError, reason
from pipeline.core.logs import Log
from pipeline.wire.subscribe.inbox import Inbox
from pipeline.wire.subscribe.payloads import Wishes
from pipeline.wire.subscribe.subscription import Subscription
from pipeline.wire.transport.curve import Curve
from pipeline.wire.transport.monitored import Link, is_readable, open_context

DEFAULT_MAX_BYTES = 256 << 20

_TICK_SECONDS = 0.02
_TEND_SECONDS = 0.1
_QUEUE = 4
_BURST = 64  # messages from one endpoint, before the others and the application get a turn
_LEAST_LIMIT = 1 << 20
_MOST_OVERSIZED = 3  # in a row


class Receiver:
    """`lock` guards the sockets, the inbox and every public attribute."""

    def __init__(
        self,
        endpoints: list[str],
        topics: list[str] | None,
        inbox: Inbox,
        wishes: Wishes,
        *,
        follow: bool,
        bind: bool,
        curve: Curve | None,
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
        options = {zmq.RCVHWM: _QUEUE, zmq.MAXMSGSIZE: max(2 * wishes.max_bytes, _LEAST_LIMIT)}
        reader = os.urandom(8).hex().encode()
        with ExitStack() as stack:
            context = stack.enter_context(open_context(len(endpoints), bind, curve))
            self._subscriptions: dict[str, Subscription] = {}
            self._by_descriptor: dict[int, Subscription] = {}
            for endpoint in endpoints:
                link = Link(context, zmq.XSUB, endpoint, binds=bind, keys=curve, options=options)
                stack.callback(link.close, linger=0.5)
                made = Subscription(link, reader, topics, follow, inbox, wishes, self._log)
                self._subscriptions[endpoint] = self._by_descriptor[link.socket.fileno()] = made
            self._poller = system.Poller(self._by_descriptor)
            stack.callback(self._poller.close)
            self._resources = stack.pop_all()
        # A socket's descriptor signals only changes, so one that has been used must be asked.
        self._to_ask = set(self._subscriptions.values())
        self._thread = threading.Thread(target=self._run, name="subscriber", daemon=True)
        self._thread.start()

    @property
    def links(self) -> list[Link]:
        return [subscription.link for subscription in self._subscriptions.values()]

    def exchange(self, takes_news: bool = True) -> int:
        """Under the lock: confirms what is due, and files what has come. Returns its count."""
        if self.is_closed:
            return 0
        self._confirm()
        for descriptor, _ in self._poller.poll(0):
            if descriptor != self._poller.waker:
                self._to_ask.add(self._by_descriptor[descriptor])
            elif takes_news:
                self._poller.clear()
        asked, self._to_ask = self._to_ask, set()
        count = sum(map(self._read, asked))
        self._confirm()
        return count

    def flush(self) -> None:
        """Under the lock: confirms what is due."""
        if not self.is_closed:
            self._confirm()

    def wait(self, seconds: float) -> None:
        """Without the lock: until there may be something to exchange."""
        if not self._to_ask or self._inbox:  # else a socket may hold what it will not signal
            with suppress(OSError, ValueError):  # closed meanwhile
                self._poller.poll(min(seconds, _TEND_SECONDS))

    def watch_for(self, wake: Callable[[], object]) -> None:
        self.wakers.add(wake)
        self._attention.set()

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
                self._announce()
            self.is_closed = True
        self._attention.set()
        self._thread.join()

    def _read(self, subscription: Subscription) -> int:
        link, count = subscription.link, 0
        while is_readable(link.socket):
            if count == _BURST or self._inbox.is_full(link.endpoint):
                self._to_ask.add(subscription)
                break
            count, link.oversized = count + 1, 0
            try:
                subscription.receive()
            except ValueError as error:
                self.reject(link.endpoint, error)
        return count

    def _confirm(self) -> None:
        while self._inbox.unconfirmed:
            run = self._inbox.unconfirmed.pop()
            (subscription := self._subscriptions[run.endpoint]).confirm(run)
            self._to_ask.add(subscription)

    def _run(self) -> None:
        try:
            self._serve()
        except Exception as error:  # the application's thread must hear of it, or it would hang
            with self.lock:
                self.error = PipelineError(f"the subscriber failed: {reason(error)}")
                self._announce()
        finally:
            with self.lock, self._resources:
                self.is_closed = True
                self._confirm()

    def _serve(self) -> None:
        tended, count = 0.0, 0
        while not self.is_closed:
            if self.wakers:
                self.wait(_TICK_SECONDS)
            elif count < _BURST:
                self._attention.wait(_TICK_SECONDS)
                self._attention.clear()
            with self.lock:
                if time.monotonic() - tended > _TEND_SECONDS and not self.is_closed:
                    tended = time.monotonic()
                    for subscription in self._subscriptions.values():
                        self._tend(subscription)
                if count := self.exchange(takes_news=bool(self.wakers)):
                    self._announce()

    def _tend(self, subscription: Subscription) -> None:
        link, oversized = subscription.link, subscription.link.oversized
        if refusal := link.tend():
            if link.binds:
                self._log.warning("%s", refusal)
            else:
                self._fail(HandshakeError(refusal))
        if link.oversized > oversized:
            self.reject(link.endpoint, "it is far over max_bytes")
            if link.oversized % _MOST_OVERSIZED == 0:
                self._fail(PipelineError(f"{link.endpoint} sends only messages far over max_bytes"))
        subscription.renew_if_idle()
        self._to_ask.add(subscription)

    def _fail(self, error: PipelineError) -> None:
        self.error = error
        self._announce()

    def _announce(self) -> None:
        self._poller.wake()
        for wake in self.wakers:
            with suppress(RuntimeError):  # its event loop has closed
                wake()
