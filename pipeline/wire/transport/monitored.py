"""A ZeroMQ socket on one endpoint, with its keys and its monitor."""

import errno
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from pipeline.core import locks, system
from pipeline.core.errors import PipelineError, explained
from pipeline.core.logs import Log, counted
from pipeline.wire.endpoints import is_local, is_socket_file
from pipeline.wire.transport.connection import Connection, answers_as_zeromq
from pipeline.wire.transport.curve import Curve

# ZMTP's heartbeats can abort a process whose queue is full, so TCP's own find a vanished peer.
_OPTIONS = {
    zmq.LINGER: 0,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.HANDSHAKE_IVL: 5000,
    zmq.RECONNECT_IVL: 50,
}
_RECONNECT_SECONDS = 1.0
_HANGUPS = 3  # in a row during the handshake: more than a peer that was just restarting
_PROBE_SECONDS = 2.0  # between looks at a peer that hangs up without a word
# Descriptors: of a context with its threads and its user, and of a socket with one peer.
_FOR_A_CONTEXT, _TO_CONNECT, _TO_BIND = 16, 4, 6
_EVENTS, _READABLE, _NOBLOCK = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)


def is_readable(socket: "zmq.Socket[bytes]") -> bool:
    return bool(socket.get(_EVENTS) & _READABLE)  # type: ignore[operator]


@contextmanager
def open_context(sockets: int, binds: bool, keys: Curve | None) -> Iterator["zmq.Context[Any]"]:
    """Open a private context for so many monitored sockets, if there are descriptors enough."""
    needed = _FOR_A_CONTEXT + sockets * (_TO_BIND if binds else _TO_CONNECT)
    with explained("count the open files"):
        free = system.count_free_descriptors()
    if free is not None and needed > free:  # libzmq would abort the process
        problem = f"ZeroMQ needs {needed} file descriptors for {counted(sockets, 'endpoint')}"
        raise PipelineError(f"{problem}, and {free} are left; raise the limit with ulimit -n")
    context: zmq.Context[Any] = zmq.Context()
    authenticator = None
    try:
        context.set(zmq.MAX_SOCKETS, 1023 + 3 * sockets)
        authenticator = keys.start_authenticator(context) if keys and binds else None
        yield context
    finally:
        context.term()
        if authenticator:
            authenticator.join()


class MonitoredSocket:
    """Binds or connects a ZeroMQ `socket`, and tracks its peers and failed handshakes.

    One thread at a time may use it, and must call `poll_events` a few times a second.
    """

    def __init__(
        self,
        context: "zmq.Context[Any]",
        kind: int,
        endpoint: str,
        *,
        binds: bool,
        keys: Curve | None,
        options: Mapping[zmq.SocketOption, int],
    ) -> None:
        self.endpoint, self.binds, self.keys = endpoint, binds, keys
        self.peers: dict[int, Connection] = {}  # replaced and never changed
        self.disconnects = 0
        self.oversized = 0  # connections that ZeroMQ dropped for a message beyond MAXMSGSIZE
        self.handshake_error: str | None = None
        self.has_connected = False
        self._listener: Connection | None = None
        self._refusal: str | None = None
        self._last_part: Any = None
        self._hangups, self._was_greeted, self._next_probe = 0, False, 0.0
        self._recent_events, self._last_event = (0, 0), time.monotonic()
        self._monitor_lock = threading.Lock()  # a fork reads events too
        verb = "bind" if binds else "connect to"
        with ExitStack() as stack, explained(f"{verb} {endpoint}", zmq.ZMQError):
            if binds and is_socket_file(endpoint):
                _claim_ipc(Path(endpoint.removeprefix("ipc://")), stack)
            self.socket: zmq.Socket[bytes] = stack.enter_context(context.socket(kind))
            for option, value in {**_OPTIONS, zmq.IPV6: "[" in endpoint, **options}.items():
                self.socket.setsockopt(option, int(value))
            if keys:
                keys.protect(self.socket, binds)
            # The default name is made of a descriptor's number, which a later socket may get.
            address = f"inproc://monitor-{os.urandom(8).hex()}"
            self.monitor = stack.enter_context(self.socket.get_monitor_socket(addr=address))
            stack.callback(self.socket.disable_monitor)
            self.monitor.linger, self.monitor.rcvhwm = 0, 0
            (self.socket.bind if binds else self.socket.connect)(endpoint)
            self._resources = stack.pop_all()
        _OPEN.add(self)
        if binds and not keys and not is_local(endpoint):
            Log().warning("%s is open to the network, unencrypted; curve protects it", endpoint)

    def poll_events(self) -> str | None:
        """Read the monitor's events. Return the reason if a handshake has failed for good."""
        self.read_events()
        for peer in self.peers.values():
            peer.drop_if_vanished()
        # After a protocol error, ZeroMQ gives a connection up for ever, and falls silent.
        is_silent = time.monotonic() - self._last_event > _RECONNECT_SECONDS
        if is_silent and not (self.peers or self.binds):
            gave_up = (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED)
            self.oversized += self._recent_events == gave_up
            self.reconnect()
        refusal, self._refusal = self._refusal, None
        return refusal

    def describe(self) -> str:
        """Say what is known of the connection, for a timeout's message."""
        if self.handshake_error:
            return self.handshake_error
        if self.peers:
            return f"{self.endpoint} is connected"
        if self.binds:
            return f"no publisher is connected to {self.endpoint}"
        if is_socket_file(self.endpoint) and _is_forbidden(self.endpoint.removeprefix("ipc://")):
            return f"permission denied on {self.endpoint}; the output's group can grant it"
        return f"{self.endpoint} {'has gone away' if self.has_connected else 'never connected'}"

    def reconnect(self) -> None:
        if self.binds:
            return
        try:
            self.socket.disconnect(self.endpoint)
        except zmq.ZMQError as error:
            if error.errno != errno.ENOENT:
                raise
        self.socket.connect(self.endpoint)
        self.peers, self._recent_events, self._last_event = {}, (0, 0), time.monotonic()

    def close(self, linger: float = 0) -> None:
        _OPEN.discard(self)
        self.read_events()
        with self._monitor_lock, self._resources:
            self.socket.linger = round(linger * 1000) if self.peers else 0

    def receive(self) -> list[memoryview]:
        """Read a message that has come. Four parts stand for any more."""
        self._last_part = part = self.socket.recv(_NOBLOCK, copy=False)
        parts = [part.buffer]
        while part.more:
            parts[3:] = [(part := self.socket.recv(_NOBLOCK, copy=False)).buffer]
        return parts

    def watch_sender(self) -> Callable[[], bool]:
        """Return a test for whether the last message's connection has ended, as of a later call."""
        self.read_events()
        sender = self.peers.get(self._last_part.get(zmq.SRCFD))
        return lambda: sender not in self.peers.values()

    def read_events(self) -> None:
        with self._monitor_lock:
            while not self.monitor.closed and is_readable(self.monitor):
                event = parse_monitor_message(self.monitor.recv_multipart())
                self._refusal = self._note(event["event"], event["value"]) or self._refusal
                self._recent_events = self._recent_events[1], event["event"]
                self._last_event = time.monotonic()

    def _note(self, event: int, value: int) -> str | None:
        if event in (zmq.EVENT_CONNECTED, zmq.EVENT_ACCEPTED):
            self.peers = self.peers | {value: Connection(value)}
        elif event == zmq.EVENT_LISTENING:
            self._listener = Connection(value)
        elif event == zmq.EVENT_DISCONNECTED:
            self.peers = {number: peer for number, peer in self.peers.items() if number != value}
            self.disconnects += 1
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.handshake_error, self._hangups, self._was_greeted = None, 0, False
            self.has_connected = True
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            return self._refused(f"{'its' if self.binds else 'our'} key is not in curve.allow")
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            return self._refused(self._protocol_fault(value))
        elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL and not self.binds:
            self._hangups += 1
            return self._hung_up(value) if self._hangups >= _HANGUPS else None
        return None

    def _protocol_fault(self, code: int) -> str:
        if code == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            return "it does not use CURVE" if self.keys else "it needs CURVE keys, and we have none"
        if code == zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC:
            return f"{'its' if self.binds else 'our'} server_key is wrong"
        return f"ZMTP error {code:#x}"

    def _hung_up(self, cause: int) -> str | None:
        """A CURVE server says nothing to a client that has the wrong key for it."""
        if cause == errno.EAGAIN:  # a frozen process, which may thaw
            self._refused("it does not answer")
            return None
        if time.monotonic() < self._next_probe:
            return None
        was_greeted, self._hangups = self._was_greeted, 0
        self._was_greeted = answers_as_zeromq(self.endpoint)
        if not self._was_greeted:
            self._next_probe = time.monotonic() + _PROBE_SECONDS
            self._refused(
                "it hangs up without a word, as a port forward does with nothing behind it"
            )
        elif was_greeted and self.keys:  # both before and after these hang-ups
            return self._refused("it hangs up, so server_key is wrong or it does not use CURVE")
        elif was_greeted:
            self._refused("it hangs up, so it needs CURVE keys or is not a publisher")
        return None

    def _refused(self, why: str) -> str:
        peer = f"a peer of {self.endpoint}" if self.binds else self.endpoint
        self.handshake_error = f"the handshake with {peer} failed: {why}"
        return self.handshake_error


def _is_forbidden(path: str) -> bool:
    try:
        Path(path).stat()
    except OSError as error:
        return isinstance(error, PermissionError)
    return not system.may_write(path)


def _before_fork() -> None:
    for monitored in list(_OPEN):
        monitored.read_events()


def _in_the_child() -> None:
    """The child's descriptors would keep each connection open after the parent has gone."""
    for monitored in list(_OPEN):
        for connection in (*monitored.peers.values(), monitored._listener):
            if connection:
                connection.disown()
    _OPEN.clear()


_OPEN = weakref.WeakSet[MonitoredSocket]()
system.before_fork(_before_fork)
system.after_fork(_in_the_child)


def _claim_ipc(path: Path, stack: ExitStack) -> None:
    """ZeroMQ would delete whatever is at the path, a live socket or a user's file alike."""
    lock = path.with_name(path.name + ".lock")
    if path.exists() and not path.is_socket():
        raise PipelineError(f"cannot bind ipc://{path}: a file of that name exists")
    if (claim := locks.claim(lock)) is None:
        raise PipelineError(f"cannot bind ipc://{path}: another process is using it")
    stack.callback(locks.release, lock, claim)
    with suppress(OSError), system.connect_local(str(path), 1):
        raise PipelineError(f"cannot bind ipc://{path}: another program is listening on it")
    stack.callback(path.absolute().unlink, missing_ok=True)
