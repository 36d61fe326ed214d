"""A subscriber's own thread. It empties the sockets at once, so no stale frames pile up there."""

import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import zmq

from pipeline.core.errors import HandshakeError, PipelineError, reason
from pipeline.core.logs import Log
from pipeline.wire.curve import Curve
from pipeline.wire.endpoints import is_local
from pipeline.wire.header import HERE, TAKEN, EndHeader, decode_header
from pipeline.wire.inbox import Inbox, Run
from pipeline.wire.link import Link
from pipeline.wire.payloads import Payloads

DEFAULT_MAX_BYTES = 256 << 20
IDLE_SECONDS = 3.0  # of silence from a `latest` publisher, before its connection is renewed

_TEND_SECONDS = 0.05
_QUEUE = 4
_NOBLOCK = int(zmq.NOBLOCK)


class Receiver:
    def __init__(
        self,
        endpoints: list[str],
        topics: list[str] | None,
        inbox: Inbox,
        *,
        bind: bool,
        curve: Curve | None,
        max_bytes: int,
        zero_copy: bool,
    ) -> None:
        self._inbox, self._topics = inbox, topics
        self._max_bytes, self._zero_copy = max_bytes, zero_copy
        self._id, self._log = os.urandom(8).hex().encode(), Log()
        self._idle: dict[Link, tuple[float, float]] = {}  # when last heard, and how long to wait
        # `changed` guards the inbox and the attributes after it.
        self.changed = threading.Condition(threading.Lock())
        self.damaged = 0
        self.last_fault: str | None = None
        self.error: PipelineError | None = None
        self.is_closed = False
        self.wakers: set[Callable[[], object]] = set()

        # ZeroMQ drops the connection at a larger message, so leave room to count and skip one.
        options = {zmq.RCVHWM: _QUEUE, zmq.MAXMSGSIZE: 2 * max(max_bytes, DEFAULT_MAX_BYTES)}
        with ExitStack() as stack:
            self._wake_in, self._wake_out = map(stack.enter_context, socket.socketpair())
            self._wake_out.setblocking(False)
            self.links = []
            for endpoint in endpoints:
                link = Link(zmq.XSUB, endpoint, binds=bind, keys=curve, options=options)
                stack.callback(link.close, linger=0.05)
                self._subscribe(link)
                self.links.append(link)
            self._resources = stack.pop_all()
        self._thread = threading.Thread(target=self._run, name="subscriber", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """There is something to confirm, or room for more."""
        with suppress(OSError):  # already woken enough, or closed
            self._wake_out.send(b"!")

    def reject(self, endpoint: str, error: ValueError) -> None:
        self.damaged += 1
        self.last_fault = f"skipped a message from {endpoint}: {error}"
        self._log.warning("skipped a message from %s: %s", endpoint, error)

    def close(self) -> None:
        if threading.current_thread() is self._thread:  # the collector may run under our own lock
            self.is_closed = True
            return
        with self.changed:
            self.is_closed = True
            self._announce()
        self.wake()
        self._thread.join()

    def _subscribe(self, link: Link) -> None:
        prefixes = [b""] if self._topics is None else [f"{t}/".encode() for t in self._topics]
        # In this order, so that a publisher that counts us as a reader is already sending to us.
        for prefix in (*prefixes, *(HERE + self._id + b" " + prefix for prefix in prefixes)):
            link.socket.send(b"\1" + prefix)

    def _run(self) -> None:
        try:
            with self._resources:
                self._serve()
        except Exception as error:  # the application's thread must hear of it, or it would hang
            with self.changed:
                self.error = PipelineError(f"the subscriber failed: {reason(error)}")
                self.is_closed = True
                self._announce()

    def _serve(self) -> None:
        tended = 0.0
        while not self.is_closed:
            with self.changed:
                open_links = [link for link in self.links if not self._inbox.is_full(link.endpoint)]
            sockets: list[Any] = [self._wake_in.fileno(), *(link.socket for link in open_links)]
            ready: dict[Any, int] = dict(
                zmq.zmq_poll([(s, 1) for s in sockets], int(_TEND_SECONDS * 1000))
            )
            if self._wake_in.fileno() in ready:
                self._wake_in.recv(4096)
            for link in open_links:
                if link.socket in ready:
                    self._receive(link)
            self._confirm()
            if (now := time.monotonic()) - tended >= _TEND_SECONDS:
                tended = now
                for link in open_links:
                    if link.socket not in ready:
                        self._tend(link, now)
        self._confirm()

    def _receive(self, link: Link) -> None:
        parts = [link.socket.recv(_NOBLOCK, copy=False)]
        while parts[-1].more:
            parts = [*parts[:3], link.socket.recv(_NOBLOCK, copy=False)]
        with self.changed:
            try:
                self._file(link, parts)
            except ValueError as error:
                self.reject(link.endpoint, error)
            self._announce()

    def _file(self, link: Link, parts: list[zmq.Frame]) -> None:
        if len(parts) != 3:
            raise ValueError("it does not have three parts")
        if len(parts[0]) > 256 or not parts[0].bytes.endswith(b"/"):
            raise ValueError("its topic is not a name and a slash")
        topic = parts[0].bytes[:-1].decode(errors="replace")
        if (header := decode_header(parts[1].buffer)) is None:
            return
        inbox, endpoint = self._inbox, link.endpoint
        if self._topics is not None and topic not in self._topics:  # "a/" also matches "a/b/"
            last = header.frames if isinstance(header, EndHeader) else header.seq
            self._tell(link, header.run, last + 1)
            return
        if (run := inbox.runs.get((endpoint, topic, header.run))) is None:
            payloads = Payloads(self._max_bytes, self._zero_copy, is_local(endpoint))
            run = inbox.open_run(Run(endpoint, topic, header.run, payloads))
        self._idle.pop(link, None)
        if isinstance(header, EndHeader):
            inbox.finish(run, header)
            return
        if header.delivery == "latest":
            self._idle[link] = time.monotonic(), IDLE_SECONDS
        try:
            unpack = run.payloads.check(header, parts[2].buffer)
        except ValueError:
            inbox.skip(run, header.seq)
            raise
        inbox.add(run, header, unpack, time.monotonic_ns())

    def _confirm(self) -> None:
        if not self._inbox.unconfirmed:
            return
        with self.changed:
            runs, self._inbox.unconfirmed = self._inbox.unconfirmed, set()
        for run in runs:
            link = next(link for link in self.links if link.endpoint == run.endpoint)
            self._tell(link, run.id, run.confirmed)

    def _tell(self, link: Link, run: str, count: int) -> None:
        link.socket.send(b"%b%b %b %d" % (TAKEN, self._id, run.encode(), count), _NOBLOCK)

    def _tend(self, link: Link, now: float) -> None:
        if refusal := link.tend():
            if link.binds:
                self._log.warning("%s", refusal)
            else:
                with self.changed:
                    self.error = HandshakeError(refusal)
                    self._announce()
        # Not for a lossless stream, whose next frame could fall between the two connections.
        heard, timeout = self._idle.get(link, (now, IDLE_SECONDS))
        if now - heard > timeout and link.peers:
            link.redial()
            self._idle[link] = now, min(2 * timeout, 60)

    def _announce(self) -> None:
        self.changed.notify_all()
        for wake in self.wakers:
            with suppress(RuntimeError):  # its event loop has closed
                wake()
