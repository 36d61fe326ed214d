"""A socket on one endpoint, in a context of its own, with its keys and what befalls its peers."""

import errno
import socket as sockets
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import zmq
from zmq.utils.monitor import parse_monitor_message

from pipeline.core import locks
from pipeline.core.errors import PipelineError, explained
from pipeline.core.logs import Log
from pipeline.wire.curve import Curve
from pipeline.wire.endpoints import is_local, is_socket_file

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
_REDIAL_SECONDS = 1.0
_HANGUPS = 3  # in a row during the handshake: more than a peer that was just restarting


class Link:
    """One thread at a time may use it, and must call `tend` a few times a second."""

    def __init__(
        self,
        kind: int,
        endpoint: str,
        *,
        binds: bool,
        keys: Curve | None,
        options: Mapping[zmq.SocketOption, int],
    ) -> None:
        self.endpoint, self.binds, self.keys = endpoint, binds, keys
        self.peers: set[int] = set()
        self.losses = 0
        self.trouble: str | None = None  # why the last handshake failed
        self._hangups, self._last_event = 0, time.monotonic()
        verb = "bind" if binds else "connect to"
        with ExitStack() as stack, explained(f"{verb} {endpoint}", zmq.ZMQError):
            if binds and is_socket_file(endpoint):
                _claim_ipc(Path(endpoint.removeprefix("ipc://")), stack)
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(context.term)
            guard = stack.enter_context(ExitStack())
            self.socket = stack.enter_context(context.socket(kind))
            for option, value in {**_OPTIONS, zmq.IPV6: "[" in endpoint, **options}.items():
                self.socket.setsockopt(option, int(value))
            if keys and (authenticator := keys.protect(self.socket, binds)):
                guard.callback(authenticator.stop)
            self.monitor = stack.enter_context(self.socket.get_monitor_socket())
            stack.callback(self.socket.disable_monitor)
            self.monitor.linger, self.monitor.rcvhwm = 0, 0
            (self.socket.bind if binds else self.socket.connect)(endpoint)
            self._resources = stack.pop_all()
        if binds and not keys and not is_local(endpoint):
            Log().warning("%s is open to the network, unencrypted; curve protects it", endpoint)

    def tend(self) -> str | None:
        """Catch up on events. Returns the reason if a handshake has failed for good."""
        refusal = self._read_events()
        # After a protocol error, ZeroMQ gives a connection up for ever, and falls silent.
        if not self.peers and time.monotonic() - self._last_event > _REDIAL_SECONDS:
            self.redial()
        return refusal

    def redial(self) -> None:
        if self.binds:
            return
        try:
            self.socket.disconnect(self.endpoint)
        except zmq.ZMQError as error:
            if error.errno != errno.ENOENT:
                raise
        self.socket.connect(self.endpoint)
        self.peers.clear()
        self._last_event = time.monotonic()

    def close(self, linger: float = 0) -> None:
        with self._resources:
            self._read_events()
            self.socket.linger = round(linger * 1000) if self.peers else 0

    def _read_events(self) -> str | None:
        refusal = None
        while self.monitor.poll(0):
            event = parse_monitor_message(self.monitor.recv_multipart())
            refusal = self._note(event["event"], event["value"]) or refusal
            self._last_event = time.monotonic()
        return refusal

    def _note(self, event: int, value: int) -> str | None:
        if event in (zmq.EVENT_CONNECTED, zmq.EVENT_ACCEPTED):
            self.peers.add(value)
        elif event == zmq.EVENT_DISCONNECTED:
            self.peers.discard(value)
            self.losses += 1
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.trouble, self._hangups = None, 0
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
        if self.keys:
            return self._refused("it hangs up, so server_key is wrong or it does not use CURVE")
        self._refused("it hangs up, so it needs CURVE keys or is not a publisher")
        return None

    def _refused(self, why: str) -> str:
        peer = f"a peer of {self.endpoint}" if self.binds else self.endpoint
        self.trouble = f"the handshake with {peer} failed: {why}"
        return self.trouble


def _claim_ipc(path: Path, stack: ExitStack) -> None:
    """ZeroMQ would delete whatever is at the path, a live socket or a user's file alike."""
    lock = path.with_name(path.name + ".lock")
    if path.exists() and not path.is_socket():
        raise PipelineError(f"cannot bind ipc://{path}: a file of that name exists")
    if (claim := locks.claim(lock)) is None:
        raise PipelineError(f"cannot bind ipc://{path}: another process is using it")
    stack.callback(locks.release, lock, claim)
    with sockets.socket(sockets.AF_UNIX) as probe:
        probe.settimeout(1)
        if path.exists() and probe.connect_ex(str(path)) == 0:
            raise PipelineError(f"cannot bind ipc://{path}: another program is listening on it")
    stack.callback(path.absolute().unlink, missing_ok=True)
